use super::*;

/// Each of these says that a cat is a pet, which is an animal, and that a cat is also "moggy".
const SAME_IN_EACH_FORMAT: [&str; 5] = [
    r#"@prefix r: <http://www.w3.org/2000/01/rdf-schema#> .
       <#Cat> r:subClassOf <#Pet>, [ a r:Class ] ; r:label "moggy"@en . <#Pet> r:subClassOf <#Animal> ."#,
    r#"<http://a/Cat> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://a/Pet> .
       <http://a/Cat> <http://www.w3.org/2000/01/rdf-schema#label> "moggy" .
       <http://a/Pet> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://a/Animal> ."#,
    r#"PREFIX s: <http://www.w3.org/2004/02/skos/core#>
       <Cat> s:broader <Pet> ; s:prefLabel "moggy" . <Animal> s:narrower <Pet> ."#,
    r##"<?xml version="1.0" encoding="ISO-8859-1"?>
       <!DOCTYPE r:RDF [ <!ENTITY s "http://www.w3.org/2000/01/rdf-schema#"> ]>
       <r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:s="&s;">
         <s:Class r:ID="Cat"><s:label>moggy</s:label><s:subClassOf r:resource="#Pet"/></s:Class>
         <s:Class r:about="#Pet"><s:subClassOf><s:Class r:about="#Animal"/></s:subClassOf></s:Class>
       </r:RDF>"##,
    "format-version: 1.2\n\n[Term]\nid: Cat\nname: moggy\nis_a: Pet ! a pet\n\n[Term]\nid: Pet\nis_a: Animal {by=\"us\"}\n\n\
     [Typedef]\nid: part_of\nis_a: overlaps\n",
];

#[test]
fn every_format_gives_the_same_concepts() {
    for content in SAME_IN_EACH_FORMAT {
        let ontology: Ontology = content.parse().unwrap();
        let [animal, pet, cat] =
            ["animal", "Pet", "moggy"].map(|name| ontology.find(name).unwrap());
        assert_eq!(
            (ontology.size(), ontology.ancestry(cat)),
            (3, &[animal, pet, cat][..]),
            "{content}"
        );
    }
}

#[test]
fn the_members_of_a_cycle_are_one_concept() {
    let ontology: Ontology =
        "[Term]\nid: A\nis_a: B\n[Term]\nid: B\nis_a: A\nis_a: C\n[Term]\nid: C\nis_a: C"
            .parse()
            .unwrap();
    assert_eq!((ontology.size(), ontology.find("A")), (2, ontology.find("B")));
}

#[test]
fn an_unknown_or_ambiguous_name_lists_the_near_ones() {
    assert!(Ontology::builtin().find("Bakry").unwrap_err().contains("the nearest are `Bakery`"));
    let twins: Ontology =
        "[Term]\nid: X:1\nname: bank\n[Term]\nid: X:2\nname: bank".parse().unwrap();
    let error = twins.find("bank").unwrap_err();
    assert!(error.contains("`X:1`") && error.contains("`X:2`"), "{error}");
}

#[test]
fn a_broken_empty_or_bottomless_file_is_refused_with_its_cause() {
    let chain: String =
        (0..2000).map(|at| format!("[Term]\nid: T{at}\nis_a: T{}\n", at + 1)).collect();
    for (content, cause) in [
        ("<a> <b> <c> .\n<a> <b> ;", "line 2"),
        ("", "no concepts"),
        ("[Term]\nname: x", "no id"),
        (&chain, "chain"),
    ] {
        let error = content.parse::<Ontology>().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

fn is_under(ontology: &Ontology, concept: &str, above: &str) -> bool {
    ontology.is_under(ontology.find(concept).unwrap(), ontology.find(above).unwrap())
}

#[test]
fn equivalences_named_parts_and_thing_count_for_matching() {
    let ontology: Ontology = "@prefix : <urn:t:> . @prefix o: <http://www.w3.org/2002/07/owl#> .
        @prefix r: <http://www.w3.org/2000/01/rdf-schema#> .
        :Car a o:Class ; o:equivalentClass :Auto . :Van r:subClassOf :Auto2 . :Auto2 o:equivalentClass :Auto .
        :Cheap o:equivalentClass [ o:intersectionOf ( [ o:intersectionOf ( :Car :Used ) ] [ o:onProperty :price ; o:someValuesFrom :Low ] ) ] .
        :Vehicle o:equivalentClass [ o:unionOf ( :Car :Boat ) ] . :Low r:subClassOf o:Thing ."
        .parse()
        .unwrap();
    for (concept, above) in [
        ("Van", "Car"),
        ("Cheap", "Auto"),
        ("Cheap", "Used"),
        ("Van", "Vehicle"),
        ("Boat", "Thing"),
    ] {
        assert!(is_under(&ontology, concept, above), "{concept} is under {above}");
    }
    for (concept, above) in
        [("Cheap", "Low"), ("Car", "Cheap"), ("Vehicle", "Boat"), ("Thing", "Car")]
    {
        assert!(!is_under(&ontology, concept, above), "{concept} is not under {above}");
    }
}

#[test]
fn obo_has_qualifiers_escapes_other_ids_and_obsolete_terms() {
    let ontology: Ontology = r#"[Term]
        id: T:1
        name: vehicle {source="x ! y"} ! a comment
        [Term]
        id: T:2
        name: small\Wcar\!
        alt_id: T:9
        is_a: T:1 {source="y"} ! vehicle
        [Term]
        id: T:3
        name: 2-{van}
        is_a: T:9
        is_a: T:6
        [Term]
        id: T:4
        name: vehicle
        is_obsolete: true
        replaced_by: T:3
        [Term]
        id: T:5
        intersection_of: T:4
        intersection_of: part_of T:7
        [Term]
        id: T:6
        is_obsolete: true"#
        .parse()
        .unwrap();
    assert_eq!((ontology.size(), ontology.warnings().len()), (4, 1));
    for (concept, above) in [("2-{van}", "small car!"), ("T:4", "vehicle"), ("T:5", "T:3")] {
        assert!(is_under(&ontology, concept, above), "{concept} is under {above}");
    }
    assert!(ontology.find("T:6").is_err());
}

#[test]
fn an_entity_may_be_in_single_quotes() {
    let quoted = SAME_IN_EACH_FORMAT[3].replace(
        r#"s "http://www.w3.org/2000/01/rdf-schema#">"#,
        "s 'http://www.w3.org/2000/01/rdf-schema#'>",
    );
    assert!(quoted.contains('\'') && is_under(&quoted.parse().unwrap(), "Cat", "Animal"));
}

const PREFIXES: &str = "@prefix : <urn:x:> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix skos: <http://www.w3.org/2004/02/skos/core#> .\n";

#[test]
fn a_deprecated_class_is_left_out_and_stands_for_its_successor() {
    let content = ":Soup rdfs:subClassOf :Food . :Miso rdfs:subClassOf :Broth . :Gruel a owl:Class ; owl:deprecated true .
        :Broth rdfs:subClassOf owl:DeprecatedClass ; owl:deprecated true ; <http://purl.obolibrary.org/obo/IAO_0100001> :Soup .
        :Age a rdfs:Datatype ; owl:equivalentClass :Integer .";
    let ontology: Ontology = format!("{PREFIXES}{content}").parse().unwrap();
    assert_eq!(
        (ontology.size(), ontology.find("Broth").unwrap()),
        (3, ontology.find("Soup").unwrap())
    );
    assert!(is_under(&ontology, "Miso", "Food") && ontology.find("Gruel").is_err());
}

#[test]
fn every_edge_is_kept_but_one_with_a_condition() {
    let content =
        ":Person owl:unionOf (:Man :Woman), (:Child :Adult) . :Pupil skos:broadMatch :Child .";
    let ontology: Ontology = format!("{PREFIXES}{content}").parse().unwrap();
    assert!(is_under(&ontology, "Man", "Person") && is_under(&ontology, "Pupil", "Person"));
    let obo =
        "[Term]\nid: A\nis_a: B {gci_relation=\"part_of\", gci_filler=\"Fish\"}\n\n[Term]\nid: B";
    assert!(!is_under(&obo.parse().unwrap(), "A", "B"));
}

#[test]
fn a_synonym_names_a_concept_unless_it_is_anothers_label() {
    let turtle = format!(
        "{PREFIXES}:a a skos:Concept ; skos:prefLabel 'soup' . :b a skos:Concept ; skos:altLabel 'Soup', 'Hotpot' ."
    );
    let obo = "[Term]\nid: a\nname: soup\n\n[Term]\nid: b\nsynonym: \"Soup\" EXACT []\nsynonym: \"Hotpot\" EXACT []\nsynonym: \"Meal\" BROAD []";
    for content in [&turtle, obo] {
        let ontology: Ontology = content.parse().unwrap();
        let find = |name| ontology.find(name).ok();
        assert_eq!(["Soup", "Hotpot", "Meal"].map(find), [find("a"), find("b"), None], "{content}");
    }
}
