use std::io::Write;

use proptest::prelude::*;
use rand::RngExt;

use super::*;

/// The lines `a` and `b`, as the xz program compresses them.
const XZ: &[u8] = include_bytes!("two-lines.xz");
const CLEAN: &str = "time,client,object,size\n10,a,/x,2500\n10.5,b,/y,1\n12,a,/x,2500\n";
const LOG: &str = r#"a - - [31/May/2024:23:59:59 +0200] "GET /x HTTP/1.1" 200 2500 "-" "curl [en] \"8\""
c - - [31/May/2024:23:59:59 +0200] "POST /form HTTP/1.1" 200 12
b - bob [31/May/2024:22:00:00 +0000] "GET /y?q=\"1\" 2 HTTP/1.0" 200 1
c - - [01/Jun/2024:00:00:00 +0200] "GET /gone HTTP/1.1" 404 100
a - - [01/Jun/2024:00:00:01 +0200] "GET /x HTTP/2.0" 304 -
a - - [01/Ju"#;

fn read_with(bytes: impl AsRef<[u8]>, options: &TraceOptions) -> Result<Arc<Trace>, String> {
    Trace::read("f", bytes.as_ref(), options).map(Arc::new).map_err(|error| error.to_string())
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Arc<Trace>, String> {
    read_with(bytes, &TraceOptions::default())
}

fn rows(bytes: impl AsRef<[u8]>) -> Vec<Row> {
    read(bytes).unwrap().replay().collect()
}

fn objects(bytes: impl AsRef<[u8]>) -> Vec<u64> {
    rows(bytes).iter().map(|row| row.object).collect()
}

fn row(object: u64, milliseconds: u64, client: Option<usize>, size: u64) -> Row {
    Row { object, nanos: Some(milliseconds * 1_000_000), client, size }
}

fn mapping(columns: [&str; 4]) -> TraceOptions {
    let position = |text: &str| match text.parse() {
        Ok(number) => Some(Position::Number(number)),
        Err(_) => (!text.is_empty()).then(|| Position::Heading(text.into())),
    };
    TraceOptions { columns: columns.map(position), ..TraceOptions::default() }
}

#[test]
fn rows_become_requests_from_time_zero() {
    assert_eq!(rows(CLEAN), [row(0, 0, Some(0), 2500), row(1, 500, Some(1), 1), row(0, 2000, Some(0), 2500)]);
    let trace = read(CLEAN).unwrap();
    assert_eq!((trace.requests_for(0), trace.client_names()), (2, &["a".to_owned(), "b".to_owned()][..]));
    assert_eq!(trace.summary, "f: table, 3 requests for 2 objects in 2 s, with sizes");
}

#[test]
fn everyday_forms_give_the_same_trace() {
    for text in [
        "May\n\nURL;Time (ms);Router;Bytes\n/x;0;a;2500\n/y;500,0;b;1\n/x;2000;a;-\n",
        "time,client,object,size\n10,a,/x,2500\n12,a,/x,2500\n10.5,b,/y,1\n",
        "timestamp\tuser\tname\tsize\n2024-05-31 23:59:59\ta\t/x\t2500\n2024-05-31T23:59:59.5Z\tb\t/y\t1\n\
         2024-06-01 00:00:01\ta\t/x\t\n",
        "Timestamp (µs),client,object,Size (kB)\n0,a,/x,2.500\n500000,b,/y,0.001\n2000000,a,/x,2.5\n",
        "Time (UTC),client,object,size\n2024/05/31 12:00:00,a,/x,2500\n2024-05-31T17:30:00.5+05:30,b,/y,1\n\
         2024-05-31 07:00:02 -05,a,/x,2500\n",
        "time,client,id,size\n12/05/2024 23:59:59,a,/x,2500\n12/05/2024 23:59:59.5,b,/y,1\n13/05/2024 0:00:01,a,/x,2500\n",
    ] {
        assert_eq!(rows(text), rows(CLEAN), "{text}");
    }
}

#[test]
fn a_file_without_a_header_has_one_id_or_time_id_and_size() {
    assert_eq!(objects("# ids\n17\n4\n17\n"), [0, 1, 0]);
    assert_eq!(objects("/a\n/file\n/b?x=1,2\n/b?x=1,3\n/a"), [0, 1, 2, 3, 0]);
    assert_eq!(objects("block\n17\n4\n17\n"), [0, 1, 0]);
    assert_eq!(rows("5 17 300\n7 4 10\n"), [row(0, 0, None, 300), row(1, 2000, None, 10)]);
    for unclear in ["5 17\n7 4\n", "110765 64 0 0\n110829 64 0 1\n", "ts,page,len\n1,a,5\n"] {
        assert!(read(unclear).unwrap_err().contains("set workload.object_column"), "{unclear}");
    }
}

#[test]
fn any_columns_are_read_through_a_mapping() {
    let body = "get,2500,/x,a,10\nget,1,/y,b,10.5\nget,2500,/x,a,12\n";
    let headed = format!("op,Value Size,page,who,ts\n{body}");
    for (text, columns) in [
        (body, ["3", "5", "4", "2"]),
        (&headed, ["3", "5", "4", "2"]),
        (&headed, ["page", "ts", "4", "value_size"]),
        (&headed.replace("Value ", "").replace(',', " "), ["page", "ts", "who", ""]),
    ] {
        assert_eq!(
            read_with(text, &mapping(columns)).unwrap().replay().collect::<Vec<_>>(),
            rows(CLEAN),
            "{columns:?}"
        );
    }
    assert!(
        read_with(&headed, &mapping(["page", "when", "", ""]))
            .unwrap_err()
            .ends_with("its first row has op, Value Size, page, who, ts")
    );
    assert!(read_with(body, &mapping(["6", "", "", ""])).unwrap_err().starts_with("f: has no column 6"));
}

#[test]
fn after_the_header_a_number_sign_is_data_and_comments_are_told() {
    assert_eq!(objects("object\n#tag1\n#tag1\nb\n"), [0, 0, 1]);
    let trace = read("time,object\n1,a\n#2,b\n# the end\n").unwrap();
    assert_eq!(
        (trace.requests(), &trace.notes[..]),
        (1, &["f:3: 2 comments left out, of which this is the first".to_owned()][..])
    );
}

#[test]
fn an_access_log_gives_its_successful_gets() {
    assert_eq!(rows(LOG), [row(0, 0, Some(0), 2500), row(1, 1000, Some(1), 1), row(0, 2000, Some(0), 2500)]);
    let notes = &read(LOG).unwrap().notes;
    assert!(notes[0].starts_with("f: 2 requests left out") && notes[1].starts_with("f:6: 1 line in another format"));
    let line = |site: &str, path: &[u8]| {
        [site.as_bytes(), b" c - - [31/May/2024:12:00:00 +0000] \"GET ", path, b"\" 200 1\n"].concat()
    };
    assert_eq!(
        objects(
            [line("a:80", b"/\xfc"), line("b:80", b"/\xfc"), line("a:80", b"/\xfd"), line("a:80", b"/\xfc")].concat()
        ),
        [0, 1, 2, 0]
    );
    assert!(read(format!("{LOG}\nx\ny\nz")).unwrap_err().starts_with("f:6: this and 3 more lines are not in the"));
}

#[test]
fn oracle_general_is_told_by_its_content() {
    let record = |seconds: u32, id: u64, size: u32, next: i64| {
        [&seconds.to_le_bytes()[..], &id.to_le_bytes(), &size.to_le_bytes(), &next.to_le_bytes()].concat()
    };
    let bytes = [record(7, 900, 512, 3), record(7, 5, 64, -1), record(9, 900, 512, i64::MAX)].concat();
    assert_eq!(rows(&bytes), [row(0, 0, None, 512), row(1, 0, None, 64), row(0, 2000, None, 512)]);
    assert!(read(&bytes[..60]).unwrap_err().starts_with("f: ends within a record of 24 bytes"));
    let untimed = read_with(&bytes, &TraceOptions { ignores_times: true, ..TraceOptions::default() }).unwrap();
    assert!(!untimed.has_times());
}

#[test]
fn binary_keys_need_their_width() {
    for bytes_of in [u32::to_be_bytes, u32::to_le_bytes] {
        let bytes: Vec<u8> = (0..600).flat_map(|request| bytes_of(1 + request % 7)).collect();
        assert!(read(&bytes).unwrap_err().starts_with("f: this is a binary file of no known format"));
        let trace = read_with(&bytes, &TraceOptions { format: Some(TraceFormat::Keys(4)), ..TraceOptions::default() });
        assert!(trace.unwrap().replay().map(|row| row.object).eq((0..600).map(|request| request % 7)));
    }
}

#[test]
fn compressed_files_are_read_to_their_last_part_and_refused_if_cut() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(b"a\nb\n").unwrap();
    let zstd = ruzstd::encoding::compress_to_vec(&b"a\nb\n"[..], ruzstd::encoding::CompressionLevel::Fastest);
    for part in [gzip.finish().unwrap(), XZ.to_vec(), zstd] {
        let joined = part.repeat(2);
        assert_eq!(objects(&joined), [0, 1, 0, 1]);
        let error = read(&joined[..joined.len() - 5]).unwrap_err();
        assert!(error.starts_with("f: cannot read it: its ") && error.ends_with(" data is cut short"), "{error}");
    }
    assert!(read(b"BZh91AY&SY").unwrap_err().starts_with("f: this is compressed with bzip2"));
}

#[test]
fn a_trace_that_outgrows_memory_replays_as_one_that_fits() {
    let mut random = crate::lab::random::stream(1, "test");
    let mut text = "time,client,object,size\n".to_owned();
    let mut expected = Vec::new();
    for request in 0..20_000_u64 {
        // In order for a while, then shuffled locally, with many equal times.
        let time = request / 4 + if request < 5000 { 0 } else { random.random_range(0..900) };
        let object = random.random_range(0..300_u64);
        text += &format!("{time},c{},{object},{}\n", request % 3, object + 1);
        expected.push((Some(time * 1_000_000_000), Some(request as usize % 3), object + 1));
    }
    expected.sort_by_key(|(time, ..)| *time);
    let options = TraceOptions::default();
    let mut builder = Builder::new("f", &options);
    builder.max_listed_objects = 100;
    builder.spool.batch_records = 700;
    builder.spool.max_memory_bytes = 10_000;
    let trace = Arc::new(Trace::read_with(builder, text.as_bytes(), &options).unwrap());
    assert!(trace.replay().map(|row| (row.nanos, row.client, row.size)).eq(expected));
    // Each size stands for one object, listed or not.
    let pairs: std::collections::BTreeSet<_> = trace.replay().map(|row| (row.object, row.size)).collect();
    assert_eq!((pairs.len(), trace.objects()), (300, 100));
}

#[test]
fn a_fault_names_its_line_and_column() {
    for (old, new, expected) in [
        ("10.5", "soon", "f:3: time: `soon` is neither a number of seconds nor a time"),
        ("10.5", "01/02/2024 10:00", "f:3: time: `01/02/2024 10:00` may have the day or the month first"),
        ("10.5", "1e10", "f:3: time: spans more than 100 years"),
        ("2500", "2.000", "f:2: size: `2.000` is ambiguous"),
    ] {
        let error = read(CLEAN.replace(old, new)).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn times_that_are_hardly_seconds_earn_a_note() {
    let two = |heading, first: &str, second: &str| read(format!("{heading},object\n{first},a\n{second},b")).unwrap();
    let last_time = |trace: &Arc<Trace>| trace.replay().last().unwrap().nanos.unwrap();
    for (zeros, unit) in [("", "milliseconds"), ("000", "microseconds"), ("000000", "nanoseconds")] {
        let trace = two("timestamp", &format!("1717156800000{zeros}"), &format!("1717156801000{zeros}"));
        assert_eq!(last_time(&trace), 1_000_000_000);
        assert_eq!(trace.notes, [format!("f:2: timestamp: is too large for seconds, and is read as {unit}")]);
    }
    assert_eq!(last_time(&two("timestamp_ms", "1717156800000", "1717156801000")), 1_000_000_000);
    assert!(two("time", "45422.25", "45422.5").notes[0].ends_with("name the column `time_days`"));
    let in_days = two("time_days", "45422.25", "45422.5");
    assert_eq!((last_time(&in_days), in_days.notes.len()), (6 * 3600 * 1_000_000_000, 0));
}

proptest! {
    #![proptest_config(crate::lab::mutation::config())]

    #[test]
    fn a_damaged_trace_is_in_order_or_refused(text in crate::lab::mutation::mutated(&[CLEAN, LOG, "5 17 300\n7 4 10"])) {
        if let Ok(trace) = read(&text) {
            prop_assert!(trace.replay().is_sorted_by_key(|row| row.nanos));
            prop_assert_eq!(trace.replay().count() as u64, trace.requests());
        }
    }
}
