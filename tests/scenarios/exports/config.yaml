currency: USD
rounding: carry
export: {provider: Example Cloud, service_categories: {ECS: Compute}}
products:
  vm: {service: ECS, per_hour: 0.377}
  disk: {service: Storage, item: disk, unit: GB, per_hour: 0.001, cycle: day}
  logs: {unit: GB, per_unit: 0.3}
  plan: {service: 安全云脑, per_month: 64, policy: tencent-soc}
discounts: [{account: '007', percent: 10}]
accounts:
  acme: {credit_limit: 100}
