use crate::base::text::is_formula;
use crate::ingest::Reject;

/// The text of a rejects file.
pub fn write_rejects<'a>(rejects: impl IntoIterator<Item = &'a Reject>) -> csv::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["file", "line", "column", "cause", "text"])?;
    for reject in rejects {
        let line = if reject.line == 0 { String::new() } else { reject.line.to_string() };
        let cells = [&*reject.file, &line, &reject.column, &reject.cause, &String::from_utf8_lossy(&reject.text)];
        writer.write_record(cells.map(|cell| if is_formula(cell) { format!("'{cell}") } else { cell.to_owned() }))?;
    }
    writer.into_inner().map_err(|error| error.into_error().into())
}
