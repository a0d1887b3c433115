#!/usr/bin/env python3
"""Writes two months of made-up usage into usage/, for a look at costs, budgets and the report."""

import random
from datetime import datetime, timedelta
from pathlib import Path

START = datetime(2023, 3, 1)
ACCOUNTS = {"storefront": 14, "analytics": 9, "research": 6, "mobile": 5, "back-office": 3}


def at(hours: float) -> str:
    return str(START + timedelta(seconds=int(hours * 3600)))


def main() -> None:
    luck = random.Random(7)
    intervals = ["account_id,resource_id,product,quantity,start,end,project,tags"]
    volumes = ["time,account_id,resource_id,product,quantity"]
    for account, size in ACCOUNTS.items():
        for number in range(size):
            product = luck.choice(["vm", "vm", "database", "disk"])
            born = luck.choice([0, 0, luck.uniform(0, 1300)])
            quantity, env = 500 if product == "disk" else luck.randint(1, 4), luck.choice(["prod", "prod", "test"])
            intervals.append(
                f"{account},{product}-{account}-{number},{product},{quantity},{at(born)},,{account},env={env}"
            )
        for day in range(61):
            is_weekend = (START + timedelta(days=day)).weekday() >= 5
            spike = 7 if (account, day) == ("storefront", 48) else 1
            gigabytes = int(size * luck.uniform(45, 60) * (0.7 if is_weekend else 1) * spike)
            volumes.append(f"{at(day * 24 + 12)},{account},cdn-{account},traffic,{gigabytes}")
            if account == "research" and not is_weekend:
                hours = f"{at(day * 24 + 9)},{at(day * 24 + luck.uniform(17, 21))}"
                intervals.append(f"research,training-pool,gpu,4,{hours},models,env=test")
    orders = ["time,account_id,action,resource_id,product,quantity,months"]
    orders += [f"{at(250)},storefront,{action},waf-storefront,firewall,1,1" for action in ["purchase", "auto-renew"]]
    Path("usage").mkdir(exist_ok=True)
    for name, rows in [("intervals", intervals), ("volumes", volumes), ("orders", orders)]:
        Path(f"usage/{name}.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main()
