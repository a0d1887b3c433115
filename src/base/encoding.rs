//! Which encoding some bytes are in. Configs, jobs and usage files all ask here.

use std::ops::RangeInclusive;

use encoding_rs::{Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The encoding that a byte-order mark, or UTF-16's zero bytes, show.
pub fn marked(head: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Some(encoding);
    }
    let head = &head[..head.len().min(4096)];
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let even = zeros(0);
    let odd = zeros(1);
    if odd * 8 > head.len() && even * 8 < odd {
        Some(UTF_16LE)
    } else if even * 8 > head.len() && odd * 8 < even {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Whether a word is valid UTF-8 only by chance: 平台 in GBK reads as a stray letter and an accent.
fn is_chance_word(word: &str) -> bool {
    const ALPHABETS: [RangeInclusive<char>; 5] = [
        '\u{a0}'..='\u{17f}',
        '\u{384}'..='\u{3ce}',
        '\u{400}'..='\u{45f}',
        '\u{531}'..='\u{5f4}',
        '\u{600}'..='\u{6ff}',
    ];
    let is_gb2312 = |pair: &[u8]| matches!(pair, [0xc2..=0xd7, 0xa1..=0xff]);
    word.len() >= 4
        && word.as_bytes().chunks(2).all(is_gb2312)
        && !ALPHABETS.iter().any(|alphabet| word.chars().all(|c| alphabet.contains(&c)))
}

fn is_utf8(line: &[u8]) -> bool {
    let is_chance = |text: &str| {
        let mut words = text.split(|c: char| c.is_ascii() && !c.is_ascii_alphabetic()).filter(|word| !word.is_ascii());
        words.all(is_chance_word)
    };
    line.is_ascii() || str::from_utf8(line).is_ok_and(|text| !is_chance(text))
}

/// Whether the start of a file has a line that would be read as UTF-8 without complaint, and wrongly.
pub fn may_be_gbk(head: &[u8]) -> bool {
    !head.is_ascii() && head.split(|&byte| byte == b'\n').any(|line| str::from_utf8(line).is_ok() && !is_utf8(line))
}

/// Korean's own encoding is valid GBK, but never reaches the later half of the common characters.
pub fn may_be_korean(bytes: &[u8]) -> bool {
    let runs = bytes.split(u8::is_ascii);
    runs.flat_map(|run| run.chunks(2)).all(|pair| pair[0] <= 0xc8)
}

/// Chooses among UTF-8, GBK and Windows-1252 for whole lines with no mark. `None` if it is unclear.
pub fn guess(bytes: &[u8]) -> Option<&'static Encoding> {
    let mut good_lines = 0;
    let mut bad_lines = 0;
    for line in bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_ascii()) {
        if is_utf8(line) { good_lines += 1 } else { bad_lines += 1 }
    }
    // A few broken lines among good ones are damage, and those rows are rejected one by one.
    if good_lines >= bad_lines {
        return Some(UTF_8);
    }

    let mut common_chinese = 0;
    let mut odd = 0;
    let mut in_latin_word = 0;
    let mut longest_run = 0;
    let mut at = 0;
    for run in bytes.chunk_by(|a, b| a.is_ascii() == b.is_ascii()) {
        let is_letter =
            |index: Option<usize>| index.and_then(|index| bytes.get(index)).is_some_and(u8::is_ascii_alphabetic);
        if !run[0].is_ascii() {
            longest_run = longest_run.max(run.len());
            // Portuguese ÇÃ is also a common character, but only Latin has it inside a word.
            let is_inside_word = run.len() == 2 && is_letter(usize::checked_sub(at, 1)) && is_letter(Some(at + 2));
            in_latin_word += usize::from(is_inside_word || run.len() == 1);
            for pair in run.chunks(2) {
                // GB2312's punctuation, and its 3,755 everyday characters.
                let is_common = matches!(pair, [0xa1..=0xa3 | 0xb0..=0xd7, 0xa1..=0xfe]) && !is_inside_word;
                if is_common { common_chinese += 1 } else { odd += 1 }
            }
        }
        at += run.len();
    }
    let is_valid_gbk = GB18030.decode_without_bom_handling_and_without_replacement(bytes).is_some();
    let is_valid_latin = !bytes.iter().any(|byte| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d));
    if is_valid_gbk && common_chinese > odd {
        Some(GB18030)
    } else if is_valid_latin && longest_run <= 3 && in_latin_word > common_chinese {
        Some(WINDOWS_1252)
    } else {
        None
    }
}

/// A small text file as a string, or `None` if its encoding is unclear.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let (text, _, had_errors) = marked(bytes).or_else(|| guess(bytes))?.decode(bytes);
    if had_errors { None } else { Some(text.into_owned()) }
}
