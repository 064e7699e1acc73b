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
