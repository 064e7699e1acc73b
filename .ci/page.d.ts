// The page declares this just above its script; see `script` in src/report/page/run.rs.
declare const run: Run;
