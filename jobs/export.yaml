# On the 2nd, when last month has closed, write its bill for finance.
schedule: "0 4 2 * *"
run: export --month {last_month} --format xlsx --out exports/{last_month}.xlsx
