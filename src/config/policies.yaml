# The presets. Each gives what differs from the one that it is like.
huawei:
  months: calendar
  month_places: 4
  count_change_day: false
  count_expiry_day: true
  rounding: down
  downgrade: refuse
  refund: by-hours
  handling_fees: {12: [10], 24: [15, 10], 36: [15, 10, 5]}
  full_refund_days: 5
  full_refunds_per_year: 10
tencent-soc:
  like: huawei
  months: average
  month_places: exact
  rounding: half-up
  downgrade: by-days
  refund: by-days
  full_refund_days: 0
tencent-es: {like: tencent-soc, count_expiry_day: false, rounding: down, downgrade: by-months, refund: by-months}
tencent-aegis: {like: tencent-soc, count_change_day: true, downgrade: refuse}
tencent-cat: {like: tencent-soc, month_places: 2, count_expiry_day: false, downgrade: refuse, refund: by-uses}
