mod field;
mod tools;
mod written;

use super::*;
use crate::PeerId;
use proptest::prelude::*;

const CLEAN: &str =
    "from/to,Oslo,São Paulo,Pune\nOslo,0,200.5,140\nSão Paulo,200.5,0,300\nPune,140,300,0\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Latencies, String> {
    let text = Text::decode("file", bytes.as_ref()).map_err(|error| error.to_string())?;
    Latencies::parse(&text, &Reading::default()).map_err(|error| error.to_string())
}

/// One way, from the first site to each of the others.
fn delays(latencies: &Latencies) -> Vec<f64> {
    let sites = 1..latencies.delays.sites().unwrap() as u32;
    sites
        .map(|to| {
            (latencies.delays.between(PeerId(0), PeerId(to)).as_secs_f64() * 1e5).round() / 100.0
        })
        .collect()
}

fn trace(content: &str) -> Result<Vec<Vec<(f64, f64)>>, String> {
    Trace::parse(&Text::decode("file", content.as_bytes()).unwrap(), &TraceReading::default())
        .map(|trace| trace.hosts)
        .map_err(|error| error.to_string())
}

#[test]
fn a_matrix_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let forms: [Vec<u8>; 26] = [
"Delays from site to site\n0 200.5 140\n200.5 0 300\n140 300 0".into(),
CLEAN.replace("Pune", "R&amp;D").into(),
        ",a,b,c\na,,,\nb,200.5,,\nc,140,300,".into(),
        "0,,\n200.5,0,\n140,300,0".into(),
        "0\n200.5,0\n140,300,0".into(),
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",0,200.5,140\n\"2\",200.5,0,300\n\"3\",140,300,0".into(),
        "from,to,One-way delay (us)\na,b,100250\na,c,70000\nb,c,150000".into(),
        "one,two,km,ping_ms\na,b,9,200.5\na,c,9,140\nb,c,9,300".into(),
"src_id,dst_id,hops,RTT (ms)\na,b,1,200.5\nb,a,1,200.5\na,c,2,140\nc,a,2,140\nb,c,3,300\nc,b,3,300".into(),
 "delay,to,from\n200.5,b,é\n140,c,E\u{301}\n300,c,b\n200.5,é,b\n140,é,c\n300,b,c".into(),
        CLEAN.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        CLEAN.replace('\n', "\r").into(),
        utf16(&format!("\u{feff}{}", CLEAN.replace(',', "\t"))),
        utf16(CLEAN),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        CLEAN.replace(',', ";").replace('.', ",").into(),
        CLEAN.replace("200.5", "\"200,5\"").into(),
        format!("Latency, by city (2024),,,\n,,,\n{}\n\n", CLEAN.replace("\nPune", "\n\nPUNE")).into(),
        "0 200.5 140\n200.5 0 300\n140 300 0".into(),
        "0 200,5 140\n200,5 0 300\n140 300 0".into(),
        "a,b,c\n0,200.5,140\n200.5,0,300\n140,300,0".into(),
        ",0,1,2\n0,0,200.5,140\n1,200.5,0,300\n2,140,300,0".into(),
        ",Pune,Oslo,Rio\nOslo,140,0,200.5\nRio,300,200.5,0\nPune,0,140,300".into(),
        "Source,Destination,Delay,note\na,b,200.5,x\nb,a,200.5,\na,c,140 ms,\nc,a,0.14 s,\nb,c,300,\nc,b,300,".into(),
        "0,1,200.5\n1,0,200.5\n0,2,140\n2,0,140\n1,2,300\n2,1,300".into(),
    ];
    for form in forms {
        let (latencies, shown) = (read(&form), String::from_utf8_lossy(&form));
        let latencies = latencies.unwrap_or_else(|error| panic!("{error} in\n{shown}"));
        assert_eq!(
            (delays(&latencies), latencies.account.warnings),
            (vec![100.25, 70.0], vec![]),
            "{shown}"
        );
    }
}

#[test]
fn each_kind_of_odd_entry_gets_its_treatment_and_one_warning() {
    let cases = [
        ("0,,8\n20,0,NA\n8,-1,0", [10.0, 4.0], "3 delays missing"),
        ("0,0,8\n0,0,12\n8,12,0", [10.0, 4.0], "2 delays of zero"),
        ("0,20,8\n40,0,12\n8,12,0", [10.0, 4.0], "1 pair with directions"),
        ("z,a,NA\na,z,20\nz,b,8\nb,z,8\na,b,12", [10.0, 4.0], "2 delays missing"),
        ("#N/A,20,8\n20,0,#N/A\n8,12,0", [10.0, 4.0], "1 delay missing"),
        ("one,two,far,hops\na,b,20,1\na,c,8,1\nb,c,12,1", [10.0, 4.0], "`far` is taken"),
        ("a,90,20,8\nb,20,0,12\nc,8,12,0", [10.0, 4.0], "1 site slower within"),
        ("0,0.02,0.04\n0.02,0,0.04\n0.04,0.04,0", [0.01, 0.02], "latency_unit"),
    ];
    for (content, expected, warning) in cases {
        let latencies = read(content).unwrap();
        assert_eq!(delays(&latencies), expected, "{content}");
        assert!(
            matches!(&latencies.account.warnings[..], [only] if only.contains(warning)),
            "{:?}",
            latencies.account.warnings
        );
    }
}

#[test]
fn what_is_broken_or_ambiguous_is_refused_with_its_line() {
    let cases = [
        ("0,1,2\n1,0\n2,3,0\n", "file, line 2: the row that begins `1` has 2 delays"),
        ("0\t1,234\n1,234\t0\n", "line 1: `1,234` in column 2 may have a decimal comma"),
        ("0,1,2\n1,0,soon\n2,3,0\n", "line 2: `soon` in column 3 is not a number"),
        (
            "graph [\n node [ id 0 ]\n edge [ source 0 target 9 ]\n]",
            "line 3: a link ends at `9`, which is no node",
        ),
        ("PK\u{3}\u{4}\0\0x", "not a text file"),
        ("\n\n", "no rows"),
        ("city,lat,lon\na,1,2\nTotal,1,2", "line 3: this looks like"),
        ("a,b,1O\nb,c,10\na,c,10", "line 1: `1O` in column 3 is not a number"),
        ("z,a,O.5\na,b,10\nb,c,10", "line 1: `O.5` in column 3 is not a number"),
        ("0 1 2 h 1O\n1 3 4 h 5", "line 1: `1O` in column 5 is not a number"),
        ("name,lat,lon\na,0,0\nb,120,30", "line 3: a latitude is from -90 to 90"),
        (
            "graph [ node [ id 0 ]\nedge [ source 0 target 0 latency \"1,234\" ] ]",
            "line 2: `1,234` may have",
        ),
        ("0,10,20\n10,0,30", "has 3 delays, but the matrix has 2 rows"),
    ];
    for (content, cause) in cases {
        let error = read(content).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn coordinates_add_both_heights_to_the_distance() {
    let headed = "id;X;Y;Height (ms)\na;0;0;2\nb;30;40,0;8\n";
    assert_eq!(delays(&read(headed).unwrap()), [30.0]);
    // SimGrid's are one way, and a height counts whatever its sign.
    assert_eq!(delays(&read("# King\n0 0 0 h -2\n1 30 40 h 8\n").unwrap()), [60.0]);
}

#[test]
fn sites_on_the_globe_are_as_far_apart_as_light_in_fibre_takes() {
    assert_eq!(delays(&read("city,Latitude,Longitude\na,0,0\nb,0,90").unwrap()), [50.04]);
}

#[test]
fn a_graphml_default_holds_for_every_link_without_its_own() {
    let graph = r#"<graphml><key id="d" for="all" attr.name="latency"><default>2000000 ns</default></key>
        <graph><node id="x"/><node id="y"/><edge source="x" target="y"/></graph></graphml>"#;
    assert_eq!(delays(&read(graph).unwrap()), [2.0]);
}

#[test]
fn a_graph_gives_the_delay_of_the_shortest_path_and_its_links() {
    let shadow = r#"graph [ directed 0
        node [ id 0 label "a [1]" ] node [ id 1 ] node [ id 2 ]
        edge [ source 0 target 1 latency "14 ms" ] edge [ source 1 target 0 latency "20 ms" ]
        edge [ source 1 target 2 latency "500 us" ] edge [ source 0 target 2 latency "1 s" ] ]"#;
    let latencies = read(shadow).unwrap();
    assert_eq!(delays(&latencies), [14.0, 14.5]);
    assert!(matches!(&latencies.account.warnings[..], [only] if only.contains("1 link parallel")));
    assert_eq!(
        Vec::from_iter(latencies.topology.unwrap().route(PeerId(3), PeerId(2))),
        [[0, 1], [1, 2]]
    );
}

#[test]
fn a_graph_without_delays_gets_them_from_geography() {
    let zoo = r#"<graphml><key id="a" for="node" attr.name="Latitude"/><key id="b" for="node" attr.name="Longitude"/><graph>
        <node id="x"><data key="a">0</data><data key="b">0</data></node>
        <node id="y"><data key="a">0</data><data key="b">90</data></node><node id="z"/>
        <edge source="x" target="y"/><edge source="y" target="z"/></graph></graphml>"#;
    let latencies = read(zoo).unwrap();
    // A quarter of the equator is 10,008 km.
    assert_eq!(delays(&latencies), [50.04, 100.08]);
    assert!(
        matches!(&latencies.account.warnings[..], [only] if only.contains("1 link with no latency"))
    );
}

#[test]
fn a_trace_reads_the_same_in_each_form() {
    let forms = [
        "a\t2\t 0 10 20 30\nb\t1\t 5 7.5\n",
        "host,start,end\na,0,10\nb,5,7.5\na,20,25\na,25,30\n",
        "node,start_time,duration\na,100,10\nb,105,2.5\na,120,10\na,0,0\n",
        ",id,joined_ms,left_ms\n0,a,0,10000\n1,b,5000,7500\n2,a,20000,30000",
        "Hosts that go up and down in turn\na 2 0 10 20 30\nb 1 5 7.5\n",
        "Uptime log\n\nSTART;END;HOST\n100;110;a\n105;107,5;b\n120;130;A\n",
        "a,2024-01-01 00:00,2024-01-01 00:00:10\nb,2024-01-01T01:00:05+01:00,2024-01-01T00:00:07.5Z\na,2024-01-01 00:00:20,2024-01-01 00:00:30",
    ];
    for form in forms {
        assert_eq!(
            trace(form),
            Ok(vec![vec![(0.0, 10.0), (20.0, 30.0)], vec![(5.0, 7.5)]]),
            "{form}"
        );
    }
    assert_eq!(trace("a,0,\nb,0,").unwrap(), [[(0.0, f64::INFINITY)]; 2]);
    assert!(trace("a,O,30\nb,0,100").unwrap_err().contains("line 1: `O`"));
    assert!(trace("a,x,\na,0,100").unwrap_err().contains("line 1: `x`"));
    assert!(trace("a,0,10\nb,9,5\n").unwrap_err().contains("line 2: a session ends at 5"));
    assert!(
        trace("a 1 0 10\nb 1 0 10\nc 2 0 10\n").unwrap_err().contains("line 3: the count is `2`")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, ..crate::testing::seeded() })]

    #[test]
    fn any_text_is_read_or_refused_by_name(
        content in r#"(graph \[ |node \[ id |edge \[ source |target |\] |[012]|1e400|[,;\t \n]{1,2}|[-."éxyh#]|ms|from|to|lat|lon|start|end){0,40}"#,
    ) {
        for error in read(&content).err().into_iter().chain(trace(&content).err()) {
            prop_assert!(error.starts_with("file"), "{error}");
        }
    }
}
