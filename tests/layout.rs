//! Reads `src/`, and holds it to the layout that docs/architecture.md describes. Test code is exempt.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The private modules that an overlay may use, since a user's would need no more than a few lines
/// or a crate to replace them.
const UTILITIES: [&str; 4] = ["error", "inputs", "limits", "words"];
const RUNTIME_UTILITIES: [&str; 5] = ["Coming", "mix", "prefetch", "prefetch_shared", "wire_size"];
const RUNTIME: &str = "nicecube_actors";

type Words = Vec<String>;

/// A path that some file names, from the crate's root or from the runtime's.
struct Import {
    /// The module of the file.
    from: Words,
    /// As written, such as `Chord`.
    path: Words,
    /// Where that leads, such as `overlays::Chord`.
    target: Words,
    is_public: bool,
}

impl Import {
    fn describe(&self) -> String {
        format!("{} uses {}", self.from.join("::"), self.path.join("::"))
    }
}

/// Words and single signs, without comments and literals.
fn tokens(mut source: &str) -> Words {
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut all = Vec::new();
    while let Some(first) = source.chars().next() {
        let past = |from: usize, end: &str| {
            source[from..].find(end).map_or(source.len(), |at| from + at + end.len())
        };
        let (length, is_code) = match source.as_bytes() {
            [b'/', b'/', ..] => (past(2, "\n"), false),
            [b'/', b'*', ..] => (past(2, "*/"), false),
            [b'r', b'"', ..] => (past(2, "\""), false),
            [b'r', b'#', b'"', ..] => (past(3, "\"#"), false),
            [b'\'', b'\\', ..] => (past(3, "'"), false),
            [b'\'', _, b'\'', ..] => (3, false),
            [b'"', rest @ ..] => {
                let mut is_escaped = false;
                let ends = |byte: &u8| {
                    let ends = *byte == b'"' && !is_escaped;
                    is_escaped = *byte == b'\\' && !is_escaped;
                    ends
                };
                (rest.iter().position(ends).expect("a string ends") + 2, false)
            }
            [b':', b':', ..] => (2, true),
            _ if is_word(first) => (source.find(|c| !is_word(c)).unwrap_or(source.len()), true),
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        all.extend(is_code.then(|| source[..length].to_owned()));
        source = &source[length..];
    }
    all
}

/// Leaves out each item, field and statement under `#[cfg(test)]`.
fn without_tests(tokens: &[String]) -> Words {
    let (mut kept, mut skipping) = (Vec::new(), None);
    for (at, token) in tokens.iter().enumerate() {
        let begins_test =
            || tokens[at..].iter().take(7).eq(["#", "[", "cfg", "(", "test", ")", "]"]);
        skipping = match (skipping, token.as_str()) {
            (None, _) if begins_test() => Some(0),
            (None, _) => {
                kept.push(token.clone());
                None
            }
            (Some(0), ";" | ",") | (Some(1), "}") => None,
            (Some(depth), "{" | "(" | "[") => Some(depth + 1),
            (Some(depth), "}" | ")" | "]") => Some(depth - 1),
            (depth, _) => depth,
        };
    }
    kept
}

/// Reads `a::{b, c::d}` as two paths, and returns the tokens after it.
fn read_tree<'a>(mut rest: &'a [String], mut path: Words, all: &mut Vec<Words>) -> &'a [String] {
    loop {
        match rest {
            [open, ..] if open == "{" => {
                while rest[0] != "}" && rest[1] != "}" {
                    rest = read_tree(&rest[1..], path.clone(), all);
                }
                return &rest[if rest[0] == "}" { 1 } else { 2 }..];
            }
            [name, colons, after @ ..] if colons == "::" && after[0] != "<" => {
                path.push(name.clone());
                rest = after;
            }
            [name, after @ ..] => {
                path.extend((name != "self").then(|| name.clone()));
                all.push(path);
                return if after.first().is_some_and(|word| word == "as") {
                    &after[2..]
                } else {
                    after
                };
            }
            [] => return rest,
        }
    }
}

/// The paths in a module that begin with `crate`, `super` or the runtime's name.
fn paths(module: &[String], mut code: &[String]) -> Vec<Words> {
    let mut all = Vec::new();
    while let [first, second, ..] = code {
        let begins_path = ["crate", "super", RUNTIME].contains(&first.as_str()) && second == "::";
        code = if begins_path { read_tree(code, Vec::new(), &mut all) } else { &code[1..] };
    }
    let from_root = |path: Words| match path.iter().take_while(|step| *step == "super").count() {
        0 => path[usize::from(path[0] == "crate")..].to_vec(),
        ups => [&module[..module.len() - ups], &path[ups..]].concat(),
    };
    all.into_iter().map(from_root).collect()
}

fn code_of(module: &[String]) -> Words {
    let base = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module.join("/"));
    let files = [base.join("lib.rs"), base.join("mod.rs"), base.with_extension("rs")];
    let source = files.iter().find_map(|file| std::fs::read_to_string(file).ok());
    without_tests(&tokens(&source.unwrap_or_else(|| panic!("{module:?} has no file"))))
}

fn children(module: &[String], code: &[String]) -> Vec<Words> {
    let declarations = code.windows(3).filter(|three| three[0] == "mod" && three[2] == ";");
    declarations.map(|three| [module, &three[1..2]].concat()).collect()
}

fn imports() -> Vec<Import> {
    let (root, mut exported) = (code_of(&[]), Vec::new());
    for at in (2..root.len()).filter(|at| root[at - 2..*at] == ["pub", "use"]) {
        read_tree(&root[at..], Vec::new(), &mut exported);
    }
    let exported = BTreeMap::from_iter(exported.iter().map(|path| (&path[path.len() - 1], path)));
    let (mut open, mut all) = (children(&[], &root), Vec::new());
    while let Some(module) = open.pop() {
        let code = code_of(&module);
        open.extend(children(&module, &code));
        for path in paths(&module, &code) {
            assert_ne!(path[0], "*", "{module:?} hides what it uses behind a glob");
            let public = exported.get(&path[0]);
            let target = public.map_or(path.clone(), |target| target.to_vec());
            let is_public =
                public.is_some() || exported.values().any(|known| path.starts_with(known));
            all.push(Import { from: module.clone(), path, target, is_public });
        }
    }
    assert!(all.len() > 500, "only {} imports were found", all.len());
    all
}

#[track_caller]
fn assert_none(rule: &str, breaks_it: impl Fn(&Import) -> bool) {
    let found =
        BTreeSet::from_iter(imports().iter().filter(|one| breaks_it(one)).map(Import::describe));
    assert!(found.is_empty(), "{rule}, but:\n{}", Vec::from_iter(found).join("\n"));
}

#[test]
fn imports_run_one_way() {
    let mut left = imports();
    left.retain(|import| import.from[0] != import.target[0]);
    // What is left once the modules at either end have been peeled off is in a cycle.
    loop {
        let users = BTreeSet::from_iter(left.iter().map(|import| import.from[0].clone()));
        let used = BTreeSet::from_iter(left.iter().map(|import| import.target[0].clone()));
        let before = left.len();
        left.retain(|import| users.contains(&import.target[0]) && used.contains(&import.from[0]));
        if left.len() == before {
            break;
        }
    }
    let cycle = Vec::from_iter(left.iter().map(Import::describe)).join("\n");
    assert!(left.is_empty(), "these modules import each other:\n{cycle}");
}

#[test]
fn nothing_outside_the_overlays_names_one() {
    assert_none("`overlays::default` is the only way in", |import| {
        import.from[0] != "overlays"
            && import.target[0] == "overlays"
            && import.target != ["overlays", "default"]
    });
}

#[test]
fn the_overlays_use_nothing_private_of_the_library() {
    assert_none("a built-in overlay has only what a user's has", |import| {
        let home = import.target[0].as_str();
        let is_allowed = import.is_public || UTILITIES.contains(&home);
        import.from[0] == "overlays" && !["overlays", RUNTIME].contains(&home) && !is_allowed
    });
}

#[test]
fn the_overlays_use_nothing_private_of_the_runtime() {
    assert_none("a built-in overlay has only what a user's has", |import| {
        let is_utility =
            import.target.last().is_some_and(|name| RUNTIME_UTILITIES.contains(&&**name));
        import.from[0] == "overlays"
            && import.target[0] == RUNTIME
            && !import.is_public
            && !is_utility
    });
}

#[test]
fn paths_are_read_from_code_and_not_from_comments_text_or_tests() {
    let source = r#"
        use crate::{a::{self, B as C}, D,};
        // crate::comment
        #[cfg(test)]
        mod tests { fn f() { crate::test(); } }
        pub(crate) fn f<'a>() { g('"', "crate::text \" {", super::super::e::f::<u8>()) }"#;
    let module = ["top", "inner"].map(str::to_owned);
    let found = paths(&module, &without_tests(&tokens(source)));
    let found = Vec::from_iter(found.iter().map(|path| path.join("::")));
    assert_eq!(found, ["a", "a::B", "D", "e::f"]);
}
