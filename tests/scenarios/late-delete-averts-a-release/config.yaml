currency: USD
products:
  vm: {per_hour: 0.40}
accounts:
  acme: {credit_limit: 0, level: V0}
