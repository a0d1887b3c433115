currency: USD
export: {provider: Example Cloud}
products:
  vm: {service: Compute, per_hour: 0.1237, per_month: 62}
  gpu: {service: Compute, per_hour: 2.48}
  database: {service: Databases, per_hour: 0.294, per_month: 165}
  disk: {service: Storage, unit: GB, per_hour: 0.00014}
  traffic: {service: Networking, unit: GB, per_unit: 0.06}
  firewall: {service: Security, per_month: 299, daily_allowance: {traffic: 10}}
discounts:
  - {account: storefront, percent: 10}
cost_units:
  Retail: {match: {account: [storefront, mobile]}}
  Data: {match: {account: [analytics, research]}}
  Shared: {match: {account: back-office}, split_by_cost: [Retail, Data]}
budgets:
  Everything: {amount: 17000, alert_actual: [80, 100], alert_forecast: 100}
  GPUs: {amount: 1800, scope: {product: gpu}}
  Retail this quarter: {amount: 20000, period: quarter, scope: {cost_unit: Retail}}
