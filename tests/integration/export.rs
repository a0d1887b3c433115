//! Exports, against the bills that they come from. `tests/outside` gives them to other programs.

use std::collections::BTreeSet;

use hourbill::export::{self, Format, Request};
use hourbill::reconcile;

use crate::scenarios::play;
use crate::support::{Project, Row, repository, rows_of, sum, units};

fn varied() -> Project {
    play(&repository().join("tests/scenarios/exports"))
}

/// The forms that are worked out anew, for every scenario.
pub fn assert_exports_reconcile(project: &Project) {
    let config = project.config();
    for month in BTreeSet::from_iter(project.rows("bills/flow").iter().map(|row| row["billing_month"].parse().unwrap()))
    {
        for (format, is_daily) in [(Format::Focus, false), (Format::Csv, true)] {
            let mut request = Request::new(vec![month], format, project.path("export.csv"));
            (request.is_detailed, request.is_daily) = (is_daily, is_daily);
            export::export(&config, &request).unwrap();
            let mut question = reconcile::Request::default();
            (question.theirs, question.month) = (vec![request.out], Some(month));
            let found = reconcile::reconcile(&config, &question).unwrap();
            assert!(
                found.differences + found.rejected == 0,
                "{format:?}: {:?} {:?}",
                Vec::from_iter(found.list()),
                found.rejects
            );
        }
    }
}

#[test]
fn every_export_of_a_bill_reconciles_with_it_to_zero() {
    let project = varied();
    let mut forms =
        vec!["focus".to_owned(), "csv --excel --lang zh".into(), "xlsx --sheet-rows 2".into(), "xlsx --lang zh".into()];
    for format in ["csv", "csv --lang zh", "parquet", "xlsx", "huawei"] {
        let bills = ["flow", "detail", "detail --by resource --period day", "detail --by product"];
        forms.extend(bills.map(|bill| format!("{format} --bill {bill}")));
    }
    for form in forms {
        project.run(&format!("export --from 2023-03 --to 2023-05 --out out/bill --format {form}")).exits(0);
        for month in ["2023-03", "2023-04", "2023-05"] {
            let ran = project.run(&format!("reconcile out/bill --month {month} --json"));
            assert_eq!(ran.code, Some(0), "{form}, {month}: {}{}", ran.stdout, ran.stderr);
            let billed = sum(&project.rows(&format!("bills/flow/{month}")), "payable");
            assert_eq!(units(ran.json()["theirs"]["total"].as_str().unwrap()), billed, "{form}, {month}");
        }
    }
}

#[test]
fn csv_is_the_published_rows_in_one_file() {
    let project = varied();
    let exported = |options: &str| project.run(&format!("export --format csv --out - {options}")).exits(0).stdout;
    assert_eq!(rows_of(exported("--from 2023-03 --to 2023-05").as_bytes()), project.rows("bills/flow"));
    assert_eq!(exported("--month 2023-04 --bill detail"), project.read("bills/detail/2023-04.csv"));
    assert!(exported("--month 2023-04 --excel --lang zh").starts_with("\u{feff}账期,账号,"));
    let days = rows_of(exported("--month 2023-04 --account acme --period day").as_bytes());
    assert_eq!(
        Vec::from_iter(days.iter().map(|row| format!("{} {}", row["day"], row["usage"]))),
        ["2023-04-08 400", "2023-04-09 400"]
    );
    project.run("export --month 2023-09 --format csv --out x.csv").exits(0).says("there is no bill for 2023-09");
    project
        .run("export --month 2023-03 --format huawei --out -")
        .says(",2023-03-31 22:30:00 GMT+08:00-2023-03-31 23:00:00 GMT+08:00,");
}

#[test]
fn focus_is_in_utc_with_corrections_and_amortized_costs() {
    let project = varied();
    let rows =
        rows_of(project.run("export --from 2023-03 --to 2023-05 --format focus --out -").exits(0).stdout.as_bytes());
    let of = |resource: &str| Vec::from_iter(rows.iter().filter(|row| row["ResourceId"] == resource).cloned());
    let cells = |row: &Row, names: &str| Vec::from_iter(names.split(' ').map(|name| row[name].clone())).join(" ");
    assert_eq!(
        cells(&of("late")[0], "ChargeClass BillingPeriodStart ChargePeriodStart"),
        "Correction 2023-04-30T16:00:00Z 2023-03-15T02:00:00Z"
    );
    assert_eq!(
        cells(&of("'=1+1")[0], "ServiceCategory RegionId Tags PricingQuantity"),
        r#"Compute cn-north-4 {"env":"prod","team":"web"} 0.5"#
    );
    // 64.00 over the 32 days from 20 March to 20 April.
    let days = Vec::from_iter(of("s1").into_iter().filter(|row| row["ChargeCategory"] == "Usage"));
    assert!(days.len() == 32 && days.iter().all(|row| cells(row, "BilledCost EffectiveCost") == "0.00 2.00"));
    // 21 days have passed when the other is given up: the 22.00 that is left lands then, less the refund of 20.65.
    assert_eq!(
        cells(
            of("s2").iter().rfind(|row| units(&row["EffectiveCost"]) > 0).unwrap(),
            "ChargePeriodStart EffectiveCost"
        ),
        "2023-04-09T16:00:00Z 22.00"
    );
    assert_eq!(sum(&rows, "EffectiveCost"), project.payable());
}
