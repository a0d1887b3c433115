# Every morning, raise a notice for each account or product whose cost was far outside its pattern.
schedule: "10 6 * * *"
run: anomalies
