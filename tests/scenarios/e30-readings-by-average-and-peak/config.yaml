currency: USD
products:
  cores-average: {per_hour: 0.05, aggregate: average}
  cores-peak: {per_hour: 0.05, aggregate: max}
