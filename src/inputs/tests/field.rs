//! The files that this field's users have, and those that allow more than one reading.

use super::*;
use std::io::Write;

fn between(latencies: &Latencies, from: u32, to: u32) -> f64 {
    (latencies.delays.between(PeerId(from), PeerId(to)).as_secs_f64() * 1e5).round() / 100.0
}

pub(super) fn text(content: &str) -> Text {
    Text::decode("file", content.as_bytes()).unwrap()
}

pub(super) fn warns_of(account: &Account, word: &str) -> bool {
    account.warnings.iter().any(|warning| warning.contains(word))
}

pub(super) fn with_columns(content: &str, columns: &str) -> Result<Latencies, String> {
    let reading = Reading { columns: toml::from_str(columns).unwrap(), ..Reading::default() };
    Latencies::parse(&text(content), &reading).map_err(|error| error.to_string())
}

#[test]
fn a_matrix_is_matched_by_name_with_its_rows_first() {
    let latencies = read("from,East US,c,d\nEast US,,100,200\nb,40,60,80\nc,100,,20").unwrap();
    assert_eq!(*latencies.names, ["East US", "b", "c", "d"]);
    assert_eq!((delays(&latencies), between(&latencies, 2, 3)), (vec![20.0, 50.0, 100.0], 10.0));
    let probes = read(",u,v\np,10,20\nq,30,40").unwrap();
    assert_eq!((probes.names.len(), between(&probes, 1, 2)), (4, 15.0));
    let mistyped = read(",a,b,Sao\na,0,2,4\nb,2,0,6\nSão,4,6,0").unwrap();
    assert!(delays(&mistyped) == [1.0, 2.0] && warns_of(&mistyped.account, "one site"));
    assert!(read(",a,b\na,0,2\nb,2,0\na,0,3").unwrap_err().contains("line 4: `a` is named twice"));
}

#[test]
fn of_several_headings_the_best_is_taken_and_the_choice_is_told() {
    let certain = read("src,dst,ping_count,rtt_ms,rtt_stddev\na,b,10,40,3").unwrap();
    assert!(delays(&certain) == [20.0] && certain.account.warnings.is_empty());
    let three = "src,dst,timestamp,min,avg,max\na,b,1700000000,20,40,90";
    let mean = read(three).unwrap();
    assert!(
        delays(&mean) == [20.0] && warns_of(&mean.account, "`avg` is taken; `latency_columns`")
    );
    for choice in ["delay = 'MAX'", "delay = 6"] {
        let chosen = with_columns(three, choice).unwrap();
        assert!(delays(&chosen) == [45.0] && chosen.account.warnings.is_empty());
    }
    assert!(with_columns(three, "delay = 'mode'").unwrap_err().contains("names `mode`"));

    let places =
        "src_country,src_city,dst_country,dst_city,rtt\nx,a,x,b,10\nx,a,y,c,80\nx,b,y,c,90";
    let cities = read(places).unwrap();
    assert!(
        *cities.names == ["a", "b", "c"] && warns_of(&cities.account, "`src_city` and `dst_city`")
    );
    assert_eq!(*with_columns(places, "source = 'src_country'").unwrap().names, ["x", "y"]);
}

#[test]
fn a_unit_is_obeyed_wherever_it_stands_and_however_it_is_spelt() {
    let lists =
        ["rtt_usec", "RTT [µs]", "latencyMicros", "rttus", "RTT_US", "delay in microseconds"]
            .map(|heading| format!("from,to,{heading}\na,b,40000"));
    let others = [
        "One-way delay (us),a,b\na,0,20000\nb,20000,0",
        "(s),a,b\na,0,0.04\nb,0.04,0",
        "Latency of US regions,a,b\na,0,40\nb,40,0",
        ",a (s),b (us)\na,0,40000\nb,0.04,0",
        "# Round trips in nanoseconds\n0 40000000\n40000000 0",
        "from,to,rtt,unit\na,b,0.04,seconds",
        "id,x (s),y (s),height (us)\na,0,0,5000\nb,0.03,0,5000",
    ];
    for content in lists.iter().map(String::as_str).chain(others) {
        assert_eq!(delays(&read(content).unwrap()), [20.0], "{content}");
    }
    for content in [
        "host,start,duration_ms\na,0,60000\nb,30,90000",
        "host,start (min),end (hours)\na,0,0.016666666666666666\nb,0.5,0.03333333333333333",
        "host,start,end\na,1700000000000,1700000060000\nb,1700000030000,1700000120000",
        "peer_id,first_seen,last_seen\na,1700000000000000,1700000060000000\nb,1700000030000000,1700000120000000",
    ] {
        assert_eq!(trace(content).unwrap(), [[(0.0, 60.0)], [(30.0, 120.0)]], "{content}");
    }
}

#[test]
fn a_table_of_the_failure_trace_archive_goes_by_node_id_and_event_type() {
    let header = "event_id component_id node_id platform_id node_name event_type event_start_time event_stop_time event_end_reason\n";
    let rows = "0 0 7 9 ash 1 100 150 NULL\n1 0 7 9 ash 0 150 200 NULL\n2 0 7 9 ash 1 200 250 NULL\n0 0 8 9 ash 1 100 280 NULL";
    let tabbed = rows.replace(' ', "\t");
    for content in [
        format!("# {header}{tabbed}"),
        format!("{header}{tabbed}"),
        format!("{header}{rows}"),
        tabbed.clone(),
    ] {
        assert_eq!(
            trace(&content).unwrap(),
            [vec![(0.0, 50.0), (100.0, 150.0)], vec![(0.0, 180.0)]],
            "{content}"
        );
    }
}

#[test]
fn outages_are_never_taken_for_uptime_without_a_word() {
    let parse = |header: &str, rows| {
        let reading = TraceReading { rows, ..TraceReading::default() };
        Trace::parse(&text(&format!("{header}\na,10,20\nb,50,60")), &reading).unwrap()
    };
    let around = [vec![(10.0, f64::INFINITY)], vec![(0.0, 40.0), (50.0, f64::INFINITY)]];
    for header in ["node_id,fault_start,fault_end", "host,down_at,up_at", "machine,Failed,Repaired"]
    {
        let guessed = parse(header, None);
        assert!(guessed.hosts == around && warns_of(&guessed.account, "trace_is"), "{header}");
        let told = parse(header, Some(Rows::Up));
        assert!(told.hosts == [[(0.0, 10.0)], [(40.0, 50.0)]] && told.account.warnings.is_empty());
    }
    assert_eq!(parse("host,start,end", Some(Rows::Down)).hosts, around);
    assert!(warns_of(&parse("failure_id,start,end", None).account, "trace_is"));
    let states = "host,start,end,state\na,0,10,up\na,10,20,down\na,20,30,up";
    assert_eq!(trace(states).unwrap(), [[(0.0, 10.0), (20.0, 30.0)]]);
}

#[test]
fn directions_are_obeyed_in_each_format() {
    let gml = "graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] edge [ source 0 target 1 latency_ms 10 ]
        edge [ source 1 target 2 latency \"30 milliseconds\" ] edge [ source 2 target 0 latency_s 0.05 ] directed 1 ]";
    let graphml = r#"<graphml><key id="k" attr.name="delayMs"/><graph edgedefault="undirected"><node id="a"/>
        <node id="group"><graph edgedefault="directed"><node id="b"/><node id="c"/>
        <edge source="b" target="c"><data key="k">30</data></edge></graph></node>
        <edge source="a" target="b" directed="true"><data key="k">10</data></edge>
        <edge source="c" target="a" directed="true"><data key="k">50</data></edge></graph></graphml>"#;
    let json = r#"{"directed": true, "nodes": [{"id": "a"}, {"id": [1, 2]}, {"id": 2}], "edges": [
        {"source": "a", "target": [1,2], "rtt": 20}, {"source": [1,2], "target": 2, "rtt": 60}, {"source": 2, "target": "a", "rtt": "0.1 s"}]}"#;
    for content in [gml, graphml, json] {
        let ring = read(content).unwrap();
        assert_eq!(
            (delays(&ring), between(&ring, 1, 0), &ring.account.warnings),
            (vec![10.0, 40.0], 80.0, &vec![]),
            "{content}"
        );
    }
}

#[test]
fn a_shadow_graph_has_its_own_units_and_its_loss_jitter_and_bandwidth_act() {
    let shadow = read(
        r#"graph [ node [ id 0 host_bandwidth_up "2 Mbit" ] node [ id 1 ] node [ id 2 ]
        edge [ source 0 target 1 latency "1" packet_loss 0.5 jitter "2 ms" ]
        edge [ source 1 target 2 latency "500 microseconds" packet_loss 0.5 ] ]"#,
    )
    .unwrap();
    assert!(delays(&shadow) == [1000.0, 1000.5] && warns_of(&shadow.account, "in seconds"));
    assert_eq!(
        (shadow.rates[0].up.map(u64::from), shadow.rates[1].up, shadow.path_faults().len()),
        (Some(2_000_000), None, 2)
    );
    let weighted = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight 7 ] ]";
    assert!(read(weighted).unwrap_err().contains("latency_columns"));
    assert_eq!(delays(&with_columns(weighted, "delay = 'weight'").unwrap()), [7.0]);
}

#[test]
fn the_files_of_other_simulators_have_their_own_units() {
    for content in [
        "topology E2EGraph\nnode 1\nnode 2\nnode 3\n1,3 80000\n1,2 40000\n2,3 -1",
        "Ash,+North1 Birch,+South2 20\nAsh,+North1 Cedar,+East3 40\nBirch,+South2 Cedar,+East3 25",
        "<nodelist dimensions='3'><node><coord>0</coord><coord>0</coord><coord>0</coord></node><node><coord>0</coord>
         <coord>12</coord><coord>16</coord></node><node><coord>-40</coord><coord>0</coord><coord>0</coord></node></nodelist>",
    ] {
        assert_eq!(delays(&read(content).unwrap()), [20.0, 40.0], "{content}");
    }
}

#[test]
fn what_is_known_and_not_read_is_refused_by_its_name() {
    for (content, name) in [
        ("{\"prb_id\":1,\"avg\":20}\n{\"prb_id\":2,\"avg\":21}", "JSON other"),
        ("[[0, 1], [1, 0]]", "JSON other"),
        ("{\"@context\": {}, \"@graph\": []}", "JSON-LD"),
        ("3 2\n0 10 20\n1 90 25\n2 50 70\n0 1 80\n1 2 60", "Inet"),
        ("Topology: ( 3 Nodes, 2 Edges )\nNodes: ( 3 )\n0 1 2 3", "BRITE"),
        ("digraph G {\n a -> b [latency=3]\n}", "DOT"),
        ("<?xml version='1.0'?><!-- <graphml> --><gexf/>", "GEXF"),
        ("[Term]\nid: A", "this is OBO"),
        ("graph [ node [ id 0 lat 150 lon 8 ] ]", "not 150"),
    ] {
        let error = read(content).unwrap_err();
        assert!(error.contains(name), "{error}");
    }
}

#[test]
fn gzip_and_xz_are_unpacked_up_to_the_limit() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let mut xz =
        lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    let content = CLEAN.to_owned() + &"\n".repeat(5000);
    gzip.write_all(content.as_bytes()).and_then(|()| xz.write_all(content.as_bytes())).unwrap();
    for packed in [gzip.finish().unwrap(), xz.finish().unwrap()] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &packed).unwrap();
        assert_eq!(Text::read(file.path(), 6000).unwrap().content, content);
        assert!(Text::read(file.path(), 4000).unwrap_err().to_string().contains("once unpacked"));
        std::fs::write(&file, &packed[..packed.len() / 2]).unwrap();
        assert!(
            Text::read(file.path(), 6000).unwrap_err().to_string().contains("cannot be unpacked")
        );
    }
}

#[test]
fn a_gap_in_a_large_matrix_takes_a_way_by_a_near_site() {
    let cell = |a: i32, b: i32| {
        if (a + b) % 3 == 0 && a != b { String::new() } else { (2 * (a - b).abs()).to_string() }
    };
    let row = |a| Vec::from_iter((0..1100).map(|b| cell(a, b))).join(",") + "\n";
    let line = read(String::from_iter((0..1100).map(row))).unwrap();
    assert_eq!([between(&line, 0, 999), between(&line, 1099, 2)], [999.0, 1097.0]);
}

#[test]
fn a_stray_word_in_another_heading_does_not_win() {
    let lists = [
        "src,dst,rtt,avg_throughput\na,b,40,900",
        "src,dst,bw_mean,latency_min\na,b,900,40",
        "src,dst,avg_rtt_ms,ping_ok\na,b,40,1",
        "src,dst,loss_pct,rtt_no_loss\na,b,3,40",
        "src,dst,rtt_p_50_us\na,b,40000",
        "src,dst,Latency to US\na,b,40",
        "node_x,node_y,latency_ms\n1,2,40",
        "rtt,node1,node2\n40,a,b",
        ",city1,city2,rtt\n0,a,b,40",
        "\"from\" \"to\" \"rtt\"\n\"1\" \"New York\" \"Rome\" 40",
    ];
    for list in lists {
        assert_eq!(read(list).map(|latencies| delays(&latencies)), Ok(vec![20.0]), "{list}");
    }
    let traces = [
        "peer,start,end,status\na,0,10,offline\nb,5,20,online",
        "peer,start,end,exit_status\na,0,10,0\nb,5,20,1",
        "user,start,end,peer_version\na,0,10,v1\nb,5,20,v1",
        "id,start,end,server\na,0,10,eu\nb,5,20,eu",
        "client,start,duration,bytes_to_peer,failures\na,0,10,77,1\nb,5,15,88,2",
        "\"host\" \"start\" \"end\"\n\"1\" \"a\" 0 10\n\"2\" \"b\" 5 20",
        "peer,timestamp,duration\na,0,10\nb,5,15",
        "# times in ms\nhost,start,end\na,0,10000\nb,5000,20000",
    ];
    for sessions in traces {
        assert_eq!(trace(sessions).unwrap(), [[(0.0, 10.0)], [(5.0, 20.0)]], "{sessions}");
    }
    assert!(trace("a,202403011200,202403011300").unwrap_err().contains("without its marks"));
    let unknown = "host,start,end,status\na,0,1,up\na,1,2,down\na,2,3,maintenance";
    assert!(trace(unknown).unwrap_err().contains("line 4: `maintenance`"));
}
