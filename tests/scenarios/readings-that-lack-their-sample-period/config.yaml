currency: USD
products:
  cores: {per_hour: 60, aggregate: average}
