//! Files as other tools and people save them: each is read as they mean it, or refused by name.

use super::field::{text, warns_of, with_columns};
use super::*;

#[test]
fn the_header_decides_the_separator_and_the_columns() {
    for content in [
        "source,destination,rtt_ms,measured\na,b,40,1 Mar 2024\na,c,80,13 Mar 2024",
        "land1,land2,rtt_avg\nAA,BB,40\nAA,None,80\nBB,None,60",
        "| RTT (ms) | a | b | c |\n|---|:-:|--:|---|\n| a | 0 | 40 | 80 |\n| b | 40 | 0 | 60 |\n| c | 80 | 60 | 0 |",
    ] {
        assert_eq!(read(content).map(|it| delays(&it)), Ok(vec![20.0, 40.0]), "{content}");
    }
    let aligned =
        "node_id event_type event_start_time event_stop_time\n7\t1\t\t\t100\t\t150\n8\t1\t110\t130";
    assert_eq!(trace(aligned).unwrap(), [[(0.0, 50.0)], [(10.0, 30.0)]]);
}

#[test]
fn a_table_that_fits_no_reading_is_refused() {
    for (content, cause) in [
        (
            "City,Distance,Average\nRome,2000km,44ms\nLima,11000km,208ms",
            "neither a square matrix nor a list",
        ),
        (
            "City,Country,avg\nRome,Italy,44\nMilan,Italy,40\nLima,Peru,208",
            "neither a square matrix nor a list",
        ),
        ("site,a,b,Remarks\na,0,20,checked\nb,20,0,checked", "remove a matrix's other columns"),
        ("a,b,7,40\nb,c,7,40\na,c,7,40", "several could be the delay"),
        ("from,to,km\na,b,900", "none could be the delay"),
        ("from,to,rtt\na,b,40\na,Paris, France,60", "line 3: this row has 4 cells"),
    ] {
        let error = read(content).map(|it| delays(&it)).unwrap_err();
        assert!(error.contains(cause), "{content}: {error}");
    }
    assert!(
        trace("a,3,0,10\nb,4,5,20\nc,3,5,20\nd,9,5,20")
            .unwrap_err()
            .contains("`trace_columns` chooses")
    );
}

#[test]
fn a_log_of_joins_and_leaves_is_a_trace() {
    let forever = f64::INFINITY;
    for content in [
        "time,event,node\n0,add,a\n60,add,b\n120,remove,a\n200,add,a",
        "peer;timestamp_ms;action;note\n1;200000;JOIN;\n2;60000;JOIN;x\n1;120000;CRASH;\n1;0;JOIN;",
        "0 join a\n60 join b\n120 leave a\n200 join a",
        "host,time,up\na,0,1\nb,60,1\na,120,0\na,200,1",
    ] {
        let sessions = vec![vec![(0.0, 120.0), (200.0, forever)], vec![(60.0, forever)]];
        assert_eq!(
            (trace(content), Subject::of(&text(content)).ok()),
            (Ok(sessions), Some(Subject::Trace)),
            "{content}"
        );
    }
    let was_up_before = "time,event,node\n10,join,a\n30,leave,b";
    assert_eq!(trace(was_up_before).unwrap(), [[(0.0, forever)], [(0.0, 20.0)]]);
    assert!(
        trace("time,event,node\n0,join,a\n9,sneeze,a").unwrap_err().contains("line 3: `sneeze`")
    );
    assert!(trace("0,join,1\n5,join,2").unwrap_err().contains("`trace_columns` names them"));
}

#[test]
fn a_date_means_the_same_however_it_is_written() {
    let after_midnight = |date: &str| {
        trace(&format!("host;start;end\na;2024-03-13;{date}")).map(|hosts| hosts[0][0].1 / 3600.0)
    };
    for date in [
        "3/13/2024 15:00",
        "13.03.2024 15:00:00",
        "2024/3/13 3:00 PM",
        "Mar 13, 2024 3:00pm",
        "13th of March 2024 at 15:00",
        "13-Mar-24 15:00",
        "Wed, 13 Mar 2024 16:00:00 +0100 (CET)",
        "Wed Mar 13 15:00:00 UTC 2024",
        "2024-03-13 10:00 GMT-5",
        "2024-03-13 11:00 America/New_York",
        "2024-03-14T00:00[Asia/Tokyo]",
    ] {
        assert_eq!(after_midnight(date), Ok(15.0), "{date}");
    }
    for date in ["2024-03-13 15:00 CST", "2024-03-13T15:00[Mars/Olympus]", "31/31/2024"] {
        assert!(
            after_midnight(date).unwrap_err().contains("neither a number nor a date"),
            "{date}"
        );
    }
}

#[test]
fn a_date_that_could_be_either_way_round_needs_another_date_or_a_key() {
    const DAY: f64 = 86400.0;
    let doubtful = "host,start,end\na,3/4/2024,4/4/2024";
    assert!(
        trace(doubtful)
            .unwrap_err()
            .contains("line 2: `3/4/2024` could have its day or its month first")
    );
    for (order, days) in [(DateOrder::DayFirst, 1.0), (DateOrder::MonthFirst, 31.0)] {
        let reading = TraceReading { dates: Some(order), ..TraceReading::default() };
        assert_eq!(Trace::parse(&text(doubtful), &reading).unwrap().hosts, [[(0.0, days * DAY)]]);
    }
    assert_eq!(trace(&format!("{doubtful}\nb,13/4/2024,")).unwrap()[0], [(0.0, DAY)]);
    assert!(trace("a,13/4/2024,4/14/2024").unwrap_err().contains("the other way round"));
    assert!(trace("a,24/03/13,24/03/14").unwrap_err().contains("trace_dates"));
}

#[test]
fn another_code_page_is_read_and_named() {
    let list = "source,destination,rtt\nМосква,Казань,20\nМосква,Новосибирск,40";
    let latencies = read(encoding_rs::WINDOWS_1251.encode(list).0).unwrap();
    assert!(latencies.names[0] == "Москва" && warns_of(&latencies.account, "windows-1251"));
}

#[test]
fn a_links_length_is_a_delay_at_the_speed_of_light_in_fibre() {
    let graph = |node: &str, link: &str| {
        format!(
            "graph [ node [ id 0 {node} ] node [ id 1 {node} ] edge [ source 0 target 1 {link} ] ]"
        )
    };
    for link in ["dist 600", "length_m 600000", "distance \"600 km\"", "length 9000 delay 3"] {
        assert_eq!(delays(&read(graph("lon 100 lat 700", link)).unwrap()), [3.0], "{link}");
    }
    assert_eq!(delays(&with_columns(&graph("", "dist 600"), "delay = 'dist'").unwrap()), [3.0]);
    assert!(read(graph("lon 100 lat 700", "")).unwrap_err().contains("not 700"));
}

#[test]
fn other_tools_files_mean_what_those_tools_say() {
    let rocketfuel = "A,+X1 B,+X2 1\nB,+X2 C,+X3 1\nA,+X1 C,+X3 9";
    assert_eq!(delays(&read(rocketfuel).unwrap()), [1.0, 2.0]);
    let p2psim = read("topology E2EGraph 2\n\nnode 1\nnode 2\n1,2 40").unwrap();
    assert!(delays(&p2psim) == [40.0] && p2psim.account.warnings.is_empty());
    assert!(warns_of(&read("topology E2EGraph\n1,2 40000").unwrap().account, "microseconds"));
    let gml = r#"graph [ node [ id 0 label "Z&#252;rich &amp; Zug" host_bandwidth_up "800 kilobits" ] edge [ source 0 target 0 latency "1 ms" ] ]"#;
    let latencies = read(gml).unwrap();
    assert_eq!(
        (&*latencies.names[0], latencies.rates[0].up.map(u64::from)),
        ("Zürich & Zug", Some(800_000))
    );
}

#[test]
fn shadow_1_takes_direct_links_and_loses_at_nodes() {
    let graph = |own: &str, more: &str| {
        let link = |a, b, ms| {
            format!(r#"<edge source="{a}" target="{b}"><data key="latency">{ms}</data></edge>"#)
        };
        let nodes = format!(
            r#"<node id="a"><data key="bandwidthup">100</data><data key="packetloss">0.5</data></node><node id="b"/><node id="c"/>{more}"#
        );
        let links = link("a", "b", 1) + &link("b", "c", 1) + &link("a", "c", 9);
        read(format!("<graphml><graph>{own}{nodes}{links}</graph></graphml>")).unwrap()
    };
    let (complete, apart) = (graph("", ""), r#"<node id="d"/>"#);
    assert_eq!((delays(&complete), complete.path_faults().len()), (vec![1.0, 9.0], 1));
    assert_eq!(Vec::from_iter(complete.topology.unwrap().route(PeerId(0), PeerId(2))), [[0, 2]]);
    assert_eq!(delays(&graph("", apart))[1], 2.0);
    assert_eq!(delays(&graph(r#"<data key="preferdirectpaths">True</data>"#, apart))[1], 9.0);
}

#[test]
fn xml_that_would_cost_far_more_than_its_size_is_refused() {
    let rdf = |before: &str, attributes: &str| {
        let content = format!(
            r#"{before}<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" {attributes}/>"#
        );
        Taxonomy::parse(&text(&content)).err().unwrap().to_string()
    };
    let nested = String::from_iter(
        (1..9).map(|nth| format!(r#"<!ENTITY e{nth} "{}">"#, format!("&e{};", nth - 1).repeat(10))),
    );
    assert!(
        rdf(&format!(r#"<!DOCTYPE r:RDF [<!ENTITY e0 "aaaaaaaaaa">{nested}]>"#), "")
            .contains("the entity `e3`")
    );
    let many = String::from_iter((0..1000).map(|nth| format!(r#" a{nth}="""#)));
    assert!(rdf("", &many).contains("more than 500 attributes"));
    assert!(read(format!("<graphml{many}/>")).unwrap_err().contains("more than 500 attributes"));
}

#[test]
fn an_import_that_is_not_read_is_named() {
    for content in [
        "@prefix owl: <http://www.w3.org/2002/07/owl#> . <o> owl:imports <upper.owl> . <Cat> a owl:Class .",
        "import: upper.owl\n\n[Term]\nid: Cat",
    ] {
        assert!(
            warns_of(&Taxonomy::parse(&text(content)).unwrap().account, "imports `upper.owl`"),
            "{content}"
        );
    }
}

#[test]
fn what_merely_looks_like_another_kind_of_table_is_not_taken_for_it() {
    let blank_diagonal = "\t10\t20\t30\t\n10\t\t40\t50\t\n20\t40\t\t60\t\n30\t50\t60\t\t";
    assert_eq!(delays(&read(blank_diagonal).unwrap()), [5.0, 10.0, 15.0]);
    let with_status = "source,destination,time,status\na,b,10,up\na,c,20,up";
    assert_eq!(Subject::of(&text(with_status)).ok(), Some(Subject::Latencies));
    for list in ["probe,anchor,rtt\np,a,10\np,b,20\nq,c,30", "from,to,rtt\np,a,10,# slow\np,b,20"] {
        assert_eq!(delays(&read(list).unwrap())[..2], [5.0, 10.0], "{list}");
    }
    for from_one_source in [
        "timestamp,host,rtt\n100,Oslo,10\n100,Rome,20\n160,Oslo,12\n160,Rome,21",
        "host,ip,rtt\nOslo,ten,10\nRome,two,20\nOslo,ten,12\nRome,two,21",
        "target,min,avg,max\nOslo,1,2,3\nRome,4,5,6\nLima,7,8,9",
    ] {
        assert!(
            read(from_one_source).map(|it| it.names).unwrap_err().contains("latency_columns"),
            "{from_one_source}"
        );
    }
    let micro = read(b"src;dst;rtt (\xb5s)\nS\xaaMaria;Porto;1500\nFaro;\xa3od;1800").unwrap();
    assert_eq!(delays(&micro)[0], 0.75);
}

#[test]
fn a_logs_times_get_the_same_care_as_a_sessions() {
    for log in [
        "# times in ms\ntime,event,node\n0,join,a\n90000,leave,a",
        "90,leave,a\n60,join,a\n60,leave,a\n0,join,a",
        "time;event;node\n2024-03-13 10:00 UTC +01:00;join;a\n2024-03-13 09:01:30 UTC;leave;a",
    ] {
        assert_eq!(trace(log), Ok(vec![vec![(0.0, 90.0)]]), "{log}");
    }
    assert!(trace("20240301120000,join,a\n20240301130000,leave,a").is_err());
    assert!(
        trace("time,node,state,until\n0,a,up,100").unwrap_err().contains("both `time` and `until`")
    );
}
