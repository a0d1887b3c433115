# Every night, prove that the recent bills are intact and follow from the stored records.
schedule: "30 3 * * *"
run: verify --month {last_month} --month {this_month}
