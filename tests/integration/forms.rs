//! Files as people save them give the clean file's bill.

use std::io::Write;

use encoding_rs::{Encoding, GB18030, WINDOWS_1252};
use polars::prelude::{Column, DataFrame, DataType, Int128Chunked, IntoColumn, ParquetWriter, TimeUnit};
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use crate::support::{CONFIG, Project, rows_of, sum, units};

const HEADER: &str = "account_id,resource_id,resource_name,product,quantity,start,end";
const START: &str = "2023-04-18 13:09:06";
const END: &str = "2023-04-19 00:00:00";
const NAME: &str = "生产数据库";

fn clean() -> String {
    format!("{HEADER}\n007,r1,{NAME},vm,1234.5,{START},{END}\n007,r2,,big,2,{START},\n")
}

#[track_caller]
fn bill_with(config: impl AsRef<[u8]>, usage: impl AsRef<[u8]>) -> String {
    let project = Project::empty();
    project.write("config.yaml", config);
    project.write("usage", usage);
    project.shell("mv usage file && hourbill rate file --now 2023-04-19").exits(0).stdout
}

#[track_caller]
fn bill(usage: impl AsRef<[u8]>) -> String {
    bill_with(CONFIG, usage)
}

#[track_caller]
fn assert_all_clean<T: AsRef<[u8]>>(forms: impl IntoIterator<Item = T>) {
    let expected = bill(clean());
    for form in forms {
        assert!(bill(&form) == expected, "misread:\n{}", String::from_utf8_lossy(form.as_ref()));
    }
}

fn encoded(text: &str, encoding: &'static Encoding) -> Vec<u8> {
    encoding.encode(text).0.into_owned()
}

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).and_then(|()| packer.finish()).unwrap()
}

fn json_lines() -> String {
    format!(
        r#"{{"account_id":"007","resource_id":"r1","resource_name":"{NAME}","product":"vm","quantity":1234.500,"start":"{START}","endTime":1681833600}}

{{"tags":{{"a":"b,c"}},"quantity":"2","product":"big","resourceId":"r2","account_id":"007","start":"{START}","end":null}}
"#
    )
}

pub fn workbook(sheets: &[&str]) -> Vec<u8> {
    let (mut book, format) = (Workbook::new(), Format::new().set_num_format("yyyy/m/d h:mm"));
    book.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Exported for finance").unwrap();
    for name in sheets {
        let sheet = book.add_worksheet().set_name(*name).unwrap();
        sheet.write(0, 1, "April's usage").unwrap().write_row(2, 1, HEADER.split(',')).unwrap();
        sheet.write_row(3, 1, ["007", "r1", NAME, "vm"]).unwrap().write(3, 5, 1_234.500_000_000_000_2).unwrap();
        sheet.write_row(5, 1, ["007", "r2", "", "big"]).unwrap().write(5, 5, 2).unwrap();
        for (row, column, time) in [(3, 6, START), (3, 7, END), (5, 6, START)] {
            sheet
                .write_datetime_with_format(row, column, ExcelDateTime::parse_from_str(time).unwrap(), &format)
                .unwrap();
        }
        sheet.write(6, 1, "合计").unwrap().write(6, 5, 1236.5).unwrap();
    }
    book.save_to_buffer().unwrap()
}

pub fn parquet(quantity: Column) -> Vec<u8> {
    let texts = [
        ("account_id", ["007"; 2]),
        ("resource_id", ["r1", "r2"]),
        ("resource_name", [NAME, ""]),
        ("product", ["vm", "big"]),
    ];
    let mut columns = Vec::from(texts.map(|(name, cells)| Column::new(name.into(), cells)));
    let start = Column::new("start".into(), [1_681_823_346_000_000_i64; 2]);
    columns.push(start.cast(&DataType::Datetime(TimeUnit::Microseconds, None)).unwrap());
    columns.extend([Column::new("end".into(), [Some(1_681_833_600_i64), None]), quantity]);
    let mut bytes = Vec::new();
    let writer = ParquetWriter::new(&mut bytes).with_row_group_size(Some(1));
    writer.finish(&mut DataFrame::new(2, columns).unwrap()).unwrap();
    bytes
}

#[test]
fn the_clean_file_gives_what_the_rules_say() {
    // 3054 s and 10 hours, at 1234.5 and at 8 an hour: 1047.26 + 12345 + 6.78 + 80.
    assert_eq!(sum(&rows_of(bill(clean()).as_bytes()), "payable"), units("13479.04"));
}

#[test]
fn formats() {
    let decimals = Int128Chunked::from_vec("quantity".into(), vec![1_234_500, 2000]).into_decimal_unchecked(9, 3);
    assert_all_clean([
        gzipped(clean().as_bytes()),
        zstd::encode_all(clean().as_bytes(), 1).unwrap(),
        json_lines().into_bytes(),
        gzipped(&encoded(&json_lines(), GB18030)),
        workbook(&["Usage"]),
        parquet(Column::new("quantity".into(), [1234.5, 2.0])),
        parquet(decimals.into_column()),
    ]);
    let chosen = format!("{CONFIG}sources: [{{files: file, sheet: Second}}]");
    assert_eq!(bill_with(chosen, workbook(&["First", "Second"])), bill(clean()));
}

#[test]
fn standard_input() {
    let project = Project::new(CONFIG);
    project.write("file", gzipped(clean().as_bytes()));
    assert_eq!(project.shell("cat file | hourbill rate - --now 2023-04-19").exits(0).stdout, bill(clean()));
}

#[test]
fn encodings_and_line_ends() {
    let marked = format!("\u{feff}{}", clean());
    assert_all_clean([
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean().replace(',', "\t"), u16::to_le_bytes),
        encoded(&clean(), GB18030),
        clean().replace('\n', "\r\n").into_bytes(),
        clean().replace('\n', "\r").into_bytes(),
        clean().trim_end().into(),
    ]);
    let [chance, composed] = ["平台", "caf\u{e9}"].map(|account| clean().replace(NAME, "").replace("007", account));
    assert_eq!(bill(encoded(&chance, GB18030)), bill(&chance));
    assert_eq!(bill(composed.replacen("\u{e9}", "e\u{301}", 1)), bill(&composed));
    let french = clean().replace(NAME, "Base de données");
    assert_eq!(bill(encoded(&french, WINDOWS_1252)), bill(&french));
    let (russian, stated) =
        (clean().replace(NAME, "База"), format!("{CONFIG}sources: [{{files: file, encoding: koi8-r}}]"));
    assert_eq!(bill_with(stated, encoded(&russian, encoding_rs::KOI8_R)), bill(&russian));
}

#[test]
fn delimiters_and_layouts() {
    let (text, quoted) =
        (clean(), clean().lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect());
    assert_all_clean([
        text.replace(',', ";"),
        text.replace(',', "\t"),
        text.replace(',', "|"),
        quoted,
        format!("sep=;\n{}", text.replace(',', ";")),
        format!("Usage report\nExported on,2023-04-20\n\n{text}"),
        text.replace('\n', "\n\n,,,,,,\n"),
        text.replace("007,r2", &format!("{HEADER}\n007,r2")),
        format!("{text}Total,,,,1236.5,,\n"),
        format!("{text}合计,,,,1236.5\n"),
    ]);
}

#[test]
fn headers_and_cells() {
    let text = clean();
    assert_all_clean([
        text.replace(HEADER, "Account ID,Resource ID,Resource Name,PRODUCT,Quantity,Start Time,End Time"),
        text.replace(HEADER, "accountId,resourceId,resourceName,product,qty,startTime,endTime"),
        text.replace(HEADER, "账号,资源ID,资源名称,产品,数量,开始时间,结束时间"),
        text.replace(',', " ,\t"),
        text.replace(",,", ",--,").replace(",\n", ",NULL\n"),
        text.replace("007", "=\"007\""),
        text.replace("vm", "VM").replace("big", "Big"),
        format!(
            "时间,账号,操作,资源ID,资源名称,产品,数量\n{START},007,CREATE,r1,{NAME},vm,1234.5\n\
             {END},007,Delete,r1,,,\n{START},007,创建,r2,,big,2\n"
        ),
    ]);
}

#[test]
fn times() {
    let forms = [
        ["2023/4/18 13:09:06", "2023/4/19 0:00:00"],
        ["2023/04/18 13:09:06 GMT+08:00", "2023/04/18 16:00:00 UTC"],
        ["2023年4月18日 13:09:06", "2023年4月19日"],
        ["20230418T050906Z", "20230419T000000+0800"],
        ["2023-04-18 05:09:06+00", "2023-04-18T11:00:00.999-05:00"],
        ["4/18/2023 1:09:06 PM", "4/19/2023 12:00:00 AM"],
        ["18.04.2023 13:09:06", "2023-04-18 24:00:00"],
        ["1681794546", "1681833600000"],
        ["45034.5479861111", "45035"],
    ];
    assert_all_clean(forms.map(|[start, end]| clean().replace(START, start).replace(END, end)));
}

#[test]
fn one_row_settles_the_order_of_dates_for_its_file() {
    let file = |start: &str, end: &str| bill(format!("{HEADER}\na,r1,,vm,1,{start} 23:00:00,{end} 01:00:00\n"));
    let expected = file("2023-04-12", "2023-04-13");
    assert_eq!([file("12/04/2023", "13/04/2023"), file("04/12/2023", "04/13/2023")], [expected.as_str(); 2]);
}

#[test]
fn numbers() {
    let forms = ["\"1,234.5\"", "\"1234,5\"", "\"1.234,50\"", "\"1 234,5\"", "1.2345E+03", "12345e-1", "+1234.50"];
    assert_all_clean(forms.map(|form| clean().replace("1234.5", form)));
    let file =
        |first: &str, second: &str| bill(clean().replace("1234.5", first).replace(",2,", &format!(",{second},")));
    assert_eq!(file("\"1,234\"", "0.5"), file("1234", "0.5"));
    assert_eq!(file("\"1,234\"", "\"0,5\""), file("1.234", "0.5"));
}

#[test]
fn configs_and_jobs_survive_their_editors() {
    let config = CONFIG.replace("vm: {", "vm: {service: 云服务器, ");
    let saves: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into_bytes(),
        |text| text.replace('\n', "\r\n").into_bytes(),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        |text| encoded(text, GB18030),
    ];
    for save in saves {
        let project = Project::empty();
        project.write("config.yaml", save(&config));
        project.write("jobs/hourly.yaml", save("# 每小时结算\nschedule: '5 * * * *'\nrun: settle\n"));
        project.write("usage/usage.csv", clean());
        project.run("job hourly --now '2023-04-19 01:00:00'").exits(0);
        assert_eq!((project.payable(), &*project.rows("bills/detail")[0]["service"]), (units("13479.04"), "云服务器"));
    }
}

#[test]
fn users_text_stays_text_and_never_becomes_a_path() {
    let project = Project::new(CONFIG);
    let row = |product: &str| {
        let name = "=HYPERLINK(\"x\",\n\"y\")";
        serde_json::json!({"account_id": "../../up", "resource_id": "-r/1", "resource_name": name, "product": product, "time": START})
    };
    project.write("usage/@usage.jsonl", format!("{}\n{}\n", row("logs"), row("+other")));
    project.run("settle --now 2023-04-19").exits(3).says("@usage.jsonl:2: column `product`");
    for row in [&project.rows("bills/flow")[0], &project.rows("bills/detail")[0]] {
        let cells = ["account_id", "resource_id", "resource_name"].map(|column| row[column].as_str());
        assert_eq!(cells, ["../../up", "'-r/1", "'=HYPERLINK(\"x\",\n\"y\")"]);
    }
    assert_eq!(project.rows("bills/rejects")[0]["file"], "'@usage.jsonl");
    assert!(project.files("").keys().all(|path| !path.contains("up") && !path.contains("-r/")));
}

#[test]
fn a_parquet_duration_is_its_seconds() {
    use polars_arrow::array::{Array, PrimitiveArray, Utf8Array};
    use polars_arrow::datatypes::{ArrowDataType, ArrowSchema, Field};
    use polars_parquet::write::{
        CompressionOptions, Encoding, FileWriter, StatisticsOptions, Version, WriteOptions, row_group_iter,
    };

    let length = PrimitiveArray::from_vec(vec![30_000_000_i64])
        .to(ArrowDataType::Duration(polars_arrow::datatypes::TimeUnit::Microsecond));
    let mut arrays = Vec::from(["r1", "vm", START].map(|text| Utf8Array::<i64>::from_slice([text]).boxed()));
    arrays.push(length.to_boxed());
    let fields = ["resource_id", "product", "start", "seconds"]
        .iter()
        .zip(&arrays)
        .map(|(&name, array)| Field::new(name.into(), array.dtype().clone(), false));
    let (schema, compression) = (ArrowSchema::from_iter(fields), CompressionOptions::Uncompressed);
    let options = WriteOptions {
        statistics: StatisticsOptions::empty(),
        version: Version::V1,
        compression,
        data_page_size: None,
    };
    let mut writer = FileWriter::try_new(Vec::new(), schema.clone(), options).unwrap();
    let (types, batch) = (
        writer.parquet_schema().fields().to_vec(),
        polars_arrow::record_batch::RecordBatchT::new(1, schema.into(), arrays),
    );
    writer.write(1, row_group_iter(batch, vec![vec![Encoding::Plain]; 4].into(), types, options)).unwrap();
    writer.end(None).unwrap();
    assert_eq!(bill(writer.into_inner()), bill(format!("resource_id,product,start,seconds\nr1,vm,{START},30\n")));
}
