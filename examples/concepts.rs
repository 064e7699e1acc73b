//! Gives peers concepts of a small ontology, and asks which of them match a query.

use nicecube::{Cluster, Concepts, Newcomer, Ontology};

const ANIMALS: &str = "
@prefix : <http://example.org/animals#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
:Bird rdfs:subClassOf :Animal .
:Mammal rdfs:subClassOf :Animal .
:Penguin rdfs:subClassOf :Bird, :Swimmer .
:Eagle rdfs:subClassOf :Bird .
:Otter rdfs:subClassOf :Mammal, :Swimmer .
";

fn main() -> Result<(), nicecube::Error> {
    let ontology: Ontology = ANIMALS.parse()?;
    let mut cluster = Cluster::builder().overlay(Concepts::new(ontology)).peers(0).build()?;
    for animal in ["Penguin", "Eagle", "Otter", "Eagle", "Penguin"] {
        let peer = cluster.join(Newcomer::default().concepts([animal]))?;
        cluster.publish(peer, format!("notes on the {animal}"))?;
    }
    cluster.settle()?;

    for answer in cluster.query(1, "Animal and (Swimmer or not Bird)")?.answers {
        println!("peer {}: {}", answer.from, String::from_utf8_lossy(&answer.items[0]));
    }
    Ok(())
}
