currency: USD
products:
  pro: {per_month: 24, policy: huawei, fallback: basic}
  basic: {per_hour: 0}
accounts:
  acme: {credit_limit: 0}
  off: {credit_limit: 0}
