# On the 5th, compare last month with the other system's bill, if one is in a folder such as their-bills/2023-04.
# Differences raise a notice. Drop --if-present to have a missing bill raise one too.
schedule: "0 5 5 * *"
run: reconcile their-bills/{last_month} --if-present --month {last_month} --out exports/differences-{last_month}.xlsx
