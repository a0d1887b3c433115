# Five minutes past every hour, in the billing zone.
schedule: "5 * * * *"
run: settle
