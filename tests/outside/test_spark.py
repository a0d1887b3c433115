import json
import os
import shutil
import sys
from decimal import Decimal
from pathlib import Path

from conftest import BINARY, REPOSITORY, rows_under, run, total

NOW = "2023-05-03"
# It kills the executor's worker once, just after shard 1 has committed. Shard 2 is first run twice at once.
SABOTEUR = """#!/bin/sh
cd "$(dirname "$0")"
echo "$(ps -o ppid= -p $(ps -o ppid= -p $PPID))" >> executors
case "$*" in
*"settle --shard 1/4") mkdir killed 2>/dev/null && {{ {binary} "$@" >/dev/null; kill -9 $PPID; exit 1; }} ;;
*"settle --shard 2/4") {binary} "$@" >/dev/null 2>&1 & ;;
esac
exec {binary} "$@"
"""


def lines(rows):
    return sorted(tuple(row.values()) for row in rows)


def test_two_executors_with_a_killed_task_give_the_lines_of_one_machine(tmp_path):
    single = shutil.copytree(REPOSITORY / "examples/costs", tmp_path / "single")
    run(sys.executable, "generate.py", cwd=single)
    run("gzip", "usage/volumes.csv", cwd=single)
    run(BINARY, "settle", "--now", NOW, cwd=single)

    folders = "usage: parts/{shard}\nstate: state/{shard}\nbills: bills/{shard}\n"
    (tmp_path / "config.yaml").write_text((single / "config.yaml").read_text() + folders)
    (tmp_path / "hourbill").write_text(SABOTEUR.format(binary=BINARY))
    (tmp_path / "hourbill").chmod(0o755)
    tools = Path(sys.executable).parent
    home = run(sys.executable, tools / "find_spark_home.py", cwd=tmp_path).strip()
    settings = {"SPARK_HOME": home, "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_SCALA_VERSION": "2.13"}
    spark = [tools / "spark-submit", "--master", "local-cluster[2,1,1024]", "--conf", "spark.ui.enabled=false"]
    spark += ["--conf", "spark.scheduler.minRegisteredResourcesRatio=1", "--conf", "spark.cores.max=2"]
    job = [REPOSITORY / "spark/settle.py", "--config", "config.yaml", "--raw", single / "usage", "--shards", "4"]
    job += ["--manifest", "manifest.json", "--hourbill", tmp_path / "hourbill", "--now", NOW]
    run(*spark, *job, cwd=tmp_path, env=os.environ | settings | {"PYSPARK_PYTHON": sys.executable}, timeout=600)

    assert (tmp_path / "killed").exists()
    assert len(set((tmp_path / "executors").read_text().splitlines())) == 2
    expected = rows_under(single / "bills/flow")
    assert lines(rows_under(*tmp_path.glob("bills/*/flow"))) == lines(expected)
    assert lines(rows_under(*tmp_path.glob("bills/*/detail"))) == lines(rows_under(single / "bills/detail"))
    months = json.loads((tmp_path / "manifest.json").read_text())["months"]
    assert sum(month["lines"] for month in months) == len(expected)
    assert sum(Decimal(month["payable"]) for month in months) == total(expected, "payable")
