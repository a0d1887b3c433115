# Every morning, raise a notice for each budget threshold that has been passed. With --send, all budgets' standing goes out too.
schedule: "0 6 * * *"
run: budgets
