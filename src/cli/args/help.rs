//! The text that follows the options in each command's help.

pub const EXAMPLES: &str = "\
Examples:
  slicesort sort in.xml -o out.xml
  slicesort sort dump.xml.gz -o sorted.xml.zst --by 'article => @key' --memory 512MiB
  slicesort sort orders.jsonl -o sorted.jsonl --by '/* => id' --by 'line => price desc'
  slicesort sort --check config/*.xml
  slicesort export 'dump/*.xml.gz' -o articles.parquet --rows article --by 'article => @key'
  slicesort sql \"SELECT * FROM 'staff.csv' ORDER BY HIERARCHY(id, boss), name\"
  slicesort diff old.xml new.xml -o changes.jsonl; slicesort patch old.xml changes.jsonl
  slicesort merge personnel.xml payroll.xml --by 'employee => @ID' -o staff.xml
  slicesort git install
  slicesort archive add versions today.xml && slicesort archive get versions 1
  slicesort store load db dump.xml && slicesort store get db \"/dblp/article[@key='x']\"
  slicesort shred in.xml -o slices && slicesort stitch slices -o again.xml

Exit status: 0 done, 1 --check found disorder, diff a difference or merge a conflict, 2 error.";

pub const SORT_EXAMPLES: &str = "\
Rules:
  [PATTERN =>] KEY [MODIFIER]..., ...    or    PATTERN => keep
  Patterns   a   a/b   /a/b   a//b   *   p:a   {uri}a   a[@k='v']
  Keys       @a   b/c   b/@a   b[2]   b[@k='v']/c   .   ../@a   name()   local-name()   text()
             attributes()   fields()   nodes()   height()   size()   count(P)   sum(P)   min(P)   max(P)
  Modifiers  number   number(',')   date   date('%d.%m.%Y')   natural   nocase   collate 'de'
             order('x','y')   asc   desc   nulls first
  Also       dict/key + * => .   a => match by @id   fence at comment()   fence at blank-line()   fence at a
  The first rule that matches an element governs it. Ties keep their input order.
  Without a rule: name(), attributes(), text(), fields()
  In JSON, Parquet and Arrow, /* matches the rows, and a name the items of that member's array.
  Without a rule, only members are sorted, by name.

Examples:
  slicesort sort in.xml -o out.xml
  slicesort sort staff.xml --by 'employee => @ID number desc, name/last'
  slicesort sort pom.xml --in-place --preset maven
  slicesort sort --check --rules order.rules config/*.xml
  slicesort sort --check --diff .
  slicesort sort orders.parquet -o sorted.parquet --by '/* => id' --by 'line => price desc'
  slicesort sort api.json --by '* => .' --sort-members
  slicesort sort in.xml --canonical --ignore @modified | sha256sum
  zcat dump.xml.gz | slicesort sort - --by '@id' --depth 1 --memory 1GiB -o sorted.xml.zst

Exit status: 0 done, 1 --check found disorder, 2 error.";

pub const DIFF_EXAMPLES: &str = "\
Examples:
  slicesort diff old.xml new.xml
  slicesort diff old.osm.gz new.osm.gz --by 'nd => keep' --by 'tag => @k' --ignore @timestamp --summary
  slicesort diff draft.xml final.xml --ordered --comments
  slicesort diff monday.xml tuesday.xml -o changes.parquet --memory 256MiB

In text, + inserts, - deletes, ~ updates and > moves. `slicesort sort --help` has the rules.

Exit status: 0 equal, 1 different, 2 error.";

pub const PATCH_EXAMPLES: &str = "\
Examples:
  slicesort patch monday.xml changes.parquet -o tuesday.xml
  slicesort diff a.xml b.xml --format jsonl | grep -v '\"op\":\"delete\"' | slicesort patch a.xml - -o a.xml";

pub const MERGE_EXAMPLES: &str = "\
Examples:
  slicesort merge personnel.xml payroll.xml --by 'employee => @ID' -o staff.xml
  slicesort merge 'daily/*.xml.gz' --by 'article => @key' --on-conflict last -o all.xml.zst
  slicesort merge ours.xml theirs.xml --base old.xml --like-git -o ours.xml
  slicesort merge 'reports/*.xml' --keep-keyless --on-conflict first -o all.xml

The result is sorted as `slicesort sort` would, whose help has the rules.

Exit status: 0 done, 1 conflicts, which are listed, 2 error. After a conflict only --like-git writes anything.";

pub const GIT_EXAMPLES: &str = "\
Examples:
  slicesort git install && git add .gitattributes
  git config merge.slicesort.driver 'slicesort git merge %O %A %B %P %L'

A file's rules come from the nearest slicesort.toml, or else from the preset that fits it.";

pub const PRESETS_EXAMPLES: &str = "\
Examples:
  slicesort presets
  slicesort presets maven > pom.rules
  slicesort sort Info.plist --in-place --preset plist";

pub const UPDATE_EXAMPLES: &str = r#"Examples:
  slicesort update staff.xml batch.xml --by 'employee => @ID' --sorted -o staff.xml

A batch that changes one employee, adds one and deletes one:
  <staff xmlns:s="urn:slicesort">
    <employee ID="7"><salary>50000</salary></employee>
    <employee ID="8"><name>Ada</name></employee>
    <employee ID="9" s:op="delete"/>
  </staff>"#;

pub const ARCHIVE_EXAMPLES: &str = r#"Examples:
  slicesort archive add versions monday.xml --by 'article => @key'
  slicesort archive add versions tuesday.xml
  slicesort archive log versions
  slicesort archive get versions 1 -o monday.xml
  slicesort archive history versions "/dblp/article[@key='x']/year"
  slicesort archive diff versions 1 2
  slicesort sql "SELECT path, count(*) FROM xml_archive('versions') GROUP BY path""#;

pub const HISTORY_EXAMPLES: &str = r#"Examples:
  slicesort archive history versions "/dblp/article[@key='x']"
  slicesort archive history versions "/dblp/article[@key='x']/author[2]/@orcid" --format jsonl"#;

pub const SHRED_EXAMPLES: &str = "\
Examples:
  slicesort shred in.xml -o slices --by 'name(), @id'
  duckdb -c \"SELECT level, count(*) FROM 'slices/*.parquet' GROUP BY ALL\"";

pub const STITCH_EXAMPLES: &str = "\
Examples:
  slicesort stitch slices -o again.xml
  slicesort stitch slices -o articles.parquet --rows article";

pub const EXPORT_EXAMPLES: &str = "\
Examples:
  slicesort export in.xml -o out.parquet
  slicesort export 'dump/*.xml.gz' -o articles.parquet --rows article --by 'article => @key' --by 'author => .'
  slicesort export farms.xml -o hens.parquet --rows hen --carry farm/@id --carry ../@no --source file,line
  slicesort export s3://dumps/today/ -o s3://lake/articles --schema articles.json --rescue --max-file-size 512MiB
  slicesort export 'drop/*.zip' -o warehouse --rows Ntry --xsd camt.053.xsd --tables --on-error skip --rejects bad.jsonl
  slicesort export bank.xml -o entries --rows Ntry --column 'day=BookgDt/Dt:date' --column Amt --partition-by day
  slicesort export in.xml | head

`slicesort sort --help` has the rules.";

pub const SCHEMA_EXAMPLES: &str = "\
Examples:
  slicesort schema 'dump/*.xml.gz' --rows article -o articles.json
  slicesort export 'dump/*.xml.gz' --schema articles.json -o articles.parquet
  slicesort schema 'today/*.xml' --extend articles.json --check";

pub const SQL_EXAMPLES: &str = r#"Examples:
  slicesort sql "SELECT * FROM 'staff.csv' ORDER BY HIERARCHY(id, boss), salary DESC"
  slicesort sql "SELECT * FROM hierarchy_nodes('parts.parquet', id => 'part', parent => 'assembly')" -o tree.parquet
  slicesort sql "SELECT path, count(*) FROM xml_nodes('dump/*.xml.gz') GROUP BY path" --format csv
  slicesort sql "SELECT title FROM read_xml('dblp.xml', rows => 'article') LIMIT 10"
  slicesort sql "COPY (SELECT * FROM 'articles.parquet') TO 'articles.xml' OPTIONS (row 'article')"
  slicesort sql --file report.sql --memory 1GiB

--by, --dtd and the limits apply to each XML table that names none of its own."#;

pub const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  slicesort completions bash > ~/.local/share/bash-completion/completions/slicesort
  slicesort completions fish > ~/.config/fish/completions/slicesort.fish";

pub const CLUSTER_EXAMPLES: &str = "\
Examples:
  slicesort scheduler --listen 127.0.0.1:50050
  slicesort executor --scheduler 127.0.0.1:50050 --memory 2GiB
  slicesort sort big.xml -o sorted.xml --cluster 127.0.0.1:50050 --temp-dir /shared/tmp";

pub const STORE_EXAMPLES: &str = r#"Examples:
  slicesort store load db dump.xml.gz --by 'article => @key'
  slicesort store get db "/dblp/article[@key='x']"
  slicesort store update db batch.xml
  slicesort store get db -o dump.xml
  slicesort sql "SELECT text FROM xml_store('db') WHERE name = 'title' ORDER BY doc_order""#;

pub const BATCH_EXAMPLE: &str = r#"A batch is shaped like the document:
  <dblp xmlns:s="urn:slicesort">
    <article key="a"><year>2024</year></article>
    <article key="b" s:op="delete"/>
    <article key="c" s:place="first"/>
    <article key="d" s:after="article[@key='a']"/>
  </dblp>

A place is s:place="first" or "last", or s:before or s:after with the step of a sibling."#;
