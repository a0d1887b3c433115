currency: USD
products:
  pro: {per_month: 24, policy: huawei, fallback: basic}
  basic: {per_hour: 0}
accounts:
  acme: {level: V1}
