currency: USD
products:
  vm: {per_hour: 0.40}
accounts:
  active: {credit_limit: 0, grace_days: 1, retention_days: 7}
  grace: {credit_limit: 0, grace_days: 1, retention_days: 7}
  partly: {credit_limit: 0, grace_days: 1, retention_days: 7}
  released: {credit_limit: 0, grace_days: 1, retention_days: 7}
  retention: {credit_limit: 0, grace_days: 1, retention_days: 7}
