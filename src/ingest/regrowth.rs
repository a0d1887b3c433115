//! A file that is read whole again must not give its old rows a second meaning, which would bill them twice.

use std::fs::File;
use std::io;

use super::blocks::{checksum, hash_blocks, read_range};
use super::file::end_of_last_line;
use super::{Context, Intake, Reading, read_rows};

pub const READ_OTHERWISE: &str = "its rows would now be read otherwise than when they were taken in. Those stay as they were billed; \
                                  to change them, use `hourbill backfill --replace`";

/// Notes in `intake` what of the `earlier` reading still stands, and what does not.
pub fn compare(context: &Context, file: &File, earlier: &Reading, intake: &mut Intake) -> io::Result<()> {
    let (Some(old), Some(new)) = (&earlier.dialect, &intake.reading.dialect) else { return Ok(()) };
    let has_changed = earlier.source != intake.reading.source
        || (old.decimal_mark, old.mixes_marks, old.has_small_times)
            != (new.decimal_mark, new.mixes_marks, new.has_small_times);
    let is_read_otherwise = has_changed && earlier.counts.rows > earlier.counts.rejected;
    if earlier.bytes == 0 || earlier.bytes >= intake.reading.bytes {
        intake.warnings.extend(is_read_otherwise.then(may_count_again));
        return Ok(());
    }
    let seam = read_range(file, earlier.bytes - 1..earlier.bytes + 1)?;
    let was_cut_short = !seam.iter().any(|byte| b"\r\n".contains(byte));
    if !(is_read_otherwise || was_cut_short || earlier.frozen_lines > 0) {
        return Ok(());
    } else if checksum(&hash_blocks(file, earlier.bytes)?) != earlier.checksum {
        intake.warnings.extend(is_read_otherwise.then(may_count_again));
        return Ok(());
    }
    intake.reading.frozen_lines = if is_read_otherwise { earlier.lines } else { earlier.frozen_lines };
    intake.warnings.extend(is_read_otherwise.then(|| READ_OTHERWISE.to_owned()));
    if was_cut_short && !is_read_otherwise && !old.has_typed_numbers {
        let text = read_range(file, end_of_last_line(file, earlier.bytes)?..earlier.bytes)?;
        intake.cut_short =
            read_rows(context, &intake.name, old, &[(earlier.lines, &text)]).map_or(Vec::new(), |row| row.batches);
    }
    Ok(())
}

fn may_count_again() -> String {
    "it is read otherwise than its last version was, so any rows that it has kept from that one may count again"
        .to_owned()
}
