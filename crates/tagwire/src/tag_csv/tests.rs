use super::*;

const HEADER: &str = "Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,Description,Negate Value";
const ROWS: &str = "Tank.Füllung,400001,Word,1,RO,1000,Square Root,0,27648,-0.5,99.5,Float,1,0,m³,\"top, \"\"new\"\"\",1\nValve=1-a,400005.3,Boolean,1,R/W,100,,,,,,,,,,,\n";

fn tags(text: &str) -> Result<Vec<TagSpec>, String> {
    let mut tags = Vec::new();
    let read = TagFile::parse(Path::new("f"), text).and_then(|file| {
        file.each_for_modbus(|_, spec| {
            tags.push(spec);
            Ok(())
        })
    });
    read.map(|()| tags).map_err(|error| error.to_string())
}

fn clean() -> Vec<TagSpec> {
    tags(&format!("{HEADER}\n{ROWS}")).unwrap()
}

#[test]
fn every_column_has_its_meaning() {
    let scaling = Scaling {
        curve: Curve::SquareRoot,
        raw: [0.0, 27648.0],
        scaled: [-0.5, 99.5],
        to: VarType::R4,
        clamp: [true, false],
        negate: true,
    };
    let expected = TagSpec {
        name: "Tank.Füllung".into(),
        address: "400001".into(),
        of: Some(VarType::UI2.into()),
        access: Some(Access::Read),
        rate_ms: Some(1000),
        scaling: Some(scaling),
        units: "m³".into(),
        description: "top, \"new\"".into(),
        ..TagSpec::default()
    };
    assert_eq!((&clean()[0], &*clean()[1].name), (&expected, "Valve=1-a"));
}

#[test]
fn a_spreadsheets_forms_give_the_same_tags() {
    let semicolons = format!(
        "sep=;\r\nTanks;;\r\n\r\n{}\r\n Tank.Füllung ;=\"400001\";WORD;1;Read Only;1.000;square root;0;27.648;-0,5;99,5;float;TRUE;;m³;\"top, \"\"new\"\"\";1\r\n;;;\r\nVALVES----;;;1;R/W\r\nValve=1-a;400005,3;boolean;1;r/w;100",
        HEADER.replace(',', ";").to_uppercase()
    );
    let twice = format!("{HEADER},Notes\n{}", ROWS.replacen('\n', &format!("\n{HEADER}\n"), 1));
    for text in [semicolons, twice] {
        assert_eq!(tags(&text), Ok(clean()));
    }
    assert_eq!(tags("Address\tTag Name\n40001\tA").unwrap()[0].name, "A");
}

#[test]
fn errors_name_the_row_that_a_spreadsheet_shows() {
    for (row, expected) in [
        ("Valve=1-a,400009,Word", "the tag \"Valve=1-a\" is already in row 4"),
        (
            "A,17,Boolean",
            "the address \"17\" of \"A\" could mean coil 17 (000017) or discrete input 7 (100007)",
        ),
        ("A,,Word", "Address is empty"),
        (",40001,Word", "Tag Name is empty"),
        ("A,40001,Wort", "Data Type: \"Wort\" is not a type"),
        ("A,40001,Word,1,RO,1.000", "Scan Rate: \"1.000\" is not a whole number"),
        ("A,40001,Word,1,RO,100,Linear,0,1", "Scaled Low is empty"),
        (
            "A,40001,Word,1,RO,100,Linear,0,100,0,5,9,5,Float,,,,",
            "Scaled Data Type: \"9\" is not a type",
        ),
        ("A,40001,Word,1,RO,100,,,,,,,,,,top, new", "Negate Value: \"new\" is neither"),
        ("A,40001,Word,1,RO,100,,,,,,,,,,a,,b", "\"b\" is beyond the last column"),
        ("A,40001,Word,1,RO,100,,,,,,,,,,\"top\nB,40002,Word", "a quote is not closed"),
        (
            "A,40001,Word,1,RO,100,,,,,,,,,,\"Pipe\nB,40002,Word,1,RO,100,,,,,,,,,,2\"",
            "a quote is not closed",
        ),
        ("Address,Tag Name", "this header has other columns than that in row 1"),
    ] {
        for end in ["\n", "\r\n"] {
            let text = format!("{HEADER}\n\n{}\n{row}\n", ROWS.replace("top,", "top\n"))
                .replace('\n', end);
            let message = tags(&text).unwrap_err();
            assert!(message.starts_with(&format!("f, row 6: {expected}")), "{message}");
        }
    }
    assert!(tags("a,b\n").unwrap_err().starts_with("f, row 1: there is no header"));
}

#[test]
fn a_short_address_with_one_reading_is_mended() {
    let mended = tags(&format!(
        "{HEADER}\nA,25,Boolean\nB,1,Boolean\nC,41,Word\nD,45.3,Boolean\nE,100,Boolean"
    ))
    .unwrap();
    assert_eq!(
        Vec::from_iter(mended.iter().map(|spec| &*spec.address)),
        ["000025", "000001", "400001", "400005.3", "000100"]
    );
}

#[test]
fn hexadecimal_addresses_are_modbus_too() {
    let is_for_modbus = |address| {
        TagFile::parse(Path::new("f"), &format!("Tag Name,Address\nA,{address}"))
            .unwrap()
            .is_for_modbus()
    };
    assert_eq!(
        ["H4000A", "wh400ff.1", "K0100", "HR1"].map(is_for_modbus),
        [true, true, false, false]
    );
}

#[test]
fn the_shared_samples_have_their_results() {
    let samples = Path::new("../../../shared/samples");
    if !samples.exists() {
        return eprintln!("../shared/samples is not here; the other tests cover its forms");
    }
    let load =
        |name: &str| tags(&text_file::read(&samples.join(name).with_extension("csv")).unwrap());
    let clean = load("tag-csv/clean").unwrap();
    assert_eq!((clean.len(), clean[0].scaling.as_ref().unwrap().scaled), (5, [-20.5, 120.5]));
    for name in ["semicolons-cp1252", "tabs-utf16", "title-and-dividers"] {
        assert_eq!(load(&format!("tag-csv/{name}")).as_ref(), Ok(&clean));
    }
    assert!(load("tag-csv/zeros-dropped").unwrap_err().contains("row 4"));
    assert!(
        load("tag-csv/duplicate-name")
            .unwrap_err()
            .ends_with("row 7: the tag \"Kessel.Sollwert\" is already in row 3")
    );
    let real = ["ptc-modbus-example", "ptc-simulator-all-types"]
        .map(|name| TagFile::load(&samples.join(format!("kepware-csv/{name}.csv"))).unwrap());
    assert_eq!(real.map(|file| (file.tags.len(), file.is_for_modbus())), [(20, true), (44, false)]);
}
