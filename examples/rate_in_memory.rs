//! Rates usage with no files and no state: `cargo run --example rate_in_memory`.

use hourbill::config::Config;

const CONFIG: &str = "
currency: USD
products:
  secmaster-professional: {per_hour: 0.05}
";
const USAGE: &str = "account_id,resource_id,product,quantity,start,end
acme,f31d48c3,secmaster-professional,1,2023-04-08 10:09:06,2023-04-08 12:09:06
";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = Config::from_yaml("config.yaml".as_ref(), CONFIG)?;
    let rating = hourbill::rate(&config, USAGE.as_bytes(), config.zone.parse("2023-04-09")?)?;
    for reject in &rating.summary.rejects {
        eprintln!("rejected: {reject}");
    }
    for line in &rating.lines {
        let (from, payable) = (config.zone.format(line.period.start), line.amounts.payable.to_text(2));
        println!("{from}  {:4} s  list price {}  payable {payable}", line.period.seconds(), line.amounts.list_price);
    }
    println!("total {} {}", rating.summary.totals.payable, rating.summary.currency);
    Ok(())
}
