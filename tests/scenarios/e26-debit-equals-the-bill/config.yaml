currency: USD
products:
  vm: {per_hour: 17.7196}
accounts:
  acme: {credit_limit: 0, alert_below: 90}
