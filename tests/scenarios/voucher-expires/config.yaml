currency: USD
products:
  vm: {per_hour: 1}
  logs: {unit: GB, per_unit: 0.3}
  pro: {per_month: 24, policy: huawei}
accounts:
  acme: {credit_limit: 0}
