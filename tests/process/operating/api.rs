//! The state of the server, and the API's description of itself.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{call, call_with, demo, get, json, list, site};
use crate::support::{Server, eventually, run};

const ROUTES: &str = include_str!("../../../frontends/src/operations/admin/routes.rs");

#[test]
fn every_route_and_method_is_described() {
    let server = site().start(1);
    let description = get(&server, "/openapi.json");
    let paths = description["paths"].as_object().unwrap();
    let routed = ROUTES.split(".route(").skip(1).map(|rest| rest.split('"').nth(1).unwrap());
    assert_eq!(BTreeSet::from_iter(routed), paths.keys().map(String::as_str).collect());
    for (path, operations) in paths {
        let refusal = call(&server, &format!("OPTIONS {}", path.replace(['{', '}'], "")));
        let allowed = refusal.header("allow").unwrap().split(',').filter(|&it| it != "HEAD").map(str::to_lowercase);
        assert_eq!(BTreeSet::from_iter(allowed), operations.as_object().unwrap().keys().cloned().collect(), "{path}");
    }
    for reference in description.to_string().split(r##""$ref":"#"##).skip(1) {
        assert!(description.pointer(reference.split('"').next().unwrap()).is_some(), "{reference}");
    }
}

#[test]
fn every_answer_is_as_described() {
    let site = site();
    let server = demo(&site);
    server.import(&site.write("bad.pdbi", "ent_sub(dn 1)\n"), &[]).0.exited_with(1);
    for key in ["447700900200", "001010000000100", "00440000001500", "d101", "ada@example.net"] {
        assert_described(&server, "/v1/lookup/{key}", &get(&server, &format!("/v1/lookup/{key}")));
    }
    assert_described(&server, "/v1/jobs/{id}", &get(&server, "/v1/jobs/1"));
    let parts = ["status", "engine", "overload", "connections", "alarms", "jobs"].map(|part| format!("/v1/{part}"));
    for path in parts.iter().map(String::as_str).chain(["/healthz", "/readyz"]) {
        assert_described(&server, path, &get(&server, path));
    }
}

pub fn assert_described(server: &Server, path: &str, answer: &Value) {
    let description = get(server, "/openapi.json");
    let schema = &description["paths"][path]["get"]["responses"]["200"]["content"]["application/json"]["schema"];
    check(answer, schema, &description, path);
}

/// Stricter than JSON Schema: a member that the schema does not mention fails.
fn check(value: &Value, schema: &Value, description: &Value, place: &str) {
    let schema = schema.get("anyOf").map_or(schema, |or_null| &or_null[usize::from(value.is_null())]);
    let schema = schema["$ref"].as_str().map_or(schema, |it| description.pointer(&it[1..]).unwrap());
    assert!(schema.is_object(), "{place} is not described");
    let kind = match value {
        Value::Object(members) => {
            for (name, member) in members {
                let own = schema["properties"].get(name).unwrap_or(&schema["additionalProperties"]);
                check(member, own, description, &format!("{place}.{name}"));
            }
            return;
        }
        Value::Array(items) => return items.iter().for_each(|item| check(item, &schema["items"], description, place)),
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
    };
    let has = |key: &str, item: &Value| schema[key].as_array().is_some_and(|all| all.contains(item));
    assert!(
        schema["type"] == kind || has("type", &kind.into()) || has("enum", value),
        "{place}: {value} is no {schema}"
    );
}

#[test]
fn every_failure_is_a_sentence_in_json() {
    let server = site().start(1);
    for (request, status, cause) in [
        ("GET /v1/nothing", 404, "Not Found"),
        ("DELETE /v1/status", 405, "Method Not Allowed"),
        ("GET /v1/export?format=none", 400, "the formats are"),
        ("GET /v1/jobs/7", 404, "no job 7"),
        ("GET /console/..%2Findex.html", 404, "Not Found"),
    ] {
        let response = call(&server, request);
        assert_eq!(response.status(), status, "{request}");
        assert!(json(&response)["error"].as_str().unwrap().contains(cause), "{response:?}");
    }
}

#[test]
fn the_status_counts_records_and_names_the_holder_of_a_lock() {
    let server = site().start(3);
    let mut client = server.client();
    client.all_ok(&["ent_sub(dn 447700900001, rn d1)", "ent_sub(dn 447700910001)", "begin_txn(type write)"]);
    let address = client.wire.socket().local_addr().unwrap().to_string();
    drop(crate::support::sds::Client::open(&server));
    super::await_alarm(&server, 14101, true);

    let status: Value = serde_json::from_str(&run(server.admin_command("status").arg("--json")).stdout).unwrap();
    let counts = json!({ "dn": 2, "dn_block": 0, "entity": 1, "imei": 0, "imei_block": 0, "imsi": 0 });
    assert_eq!((&status["level"], &status["records"]["portability"]), (&json!(2), &counts));
    assert_eq!(list(&status["shards"]).len(), 3);
    let text = run(&mut server.admin_command("status")).exited_with(0).stdout;
    for part in ["active, ready", "dn 2, entity 1", &format!("portability  {address}"), "14101"] {
        assert!(text.contains(part), "no {part} in\n{text}");
    }

    let own = get(&server, "/v1/connections")["connections"][0].clone();
    assert_eq!(
        [&own["address"], &own["write_lock"], &own["requests"]],
        [&json!(address), &json!("portability"), &json!(4)]
    );
    drop(client);
    let holder = || get(&server, "/v1/connections")["write_locks"][0]["holder"].is_null().then_some(());
    eventually(holder).expect("the lock goes with its client");
}

#[test]
fn a_file_of_many_batches_is_one_job_with_its_own_line_numbers() {
    let site = site();
    let server = site.start(2);
    let padding = format!("# {}\n", "x".repeat(1000)).repeat(2500);
    let file = site.write("ports.pdbi", format!("ent_sub(dn 447700900001)\n{padding}ent_sub(dn 447700900001)\n"));
    server.import(&file, &["--dry-run"]).0.exited_with(1);
    server.import(&file, &[]).0.exited_with(1);
    assert_eq!(call_with(&server, "POST /v1/import?format=pdbi", "", "\nnonsense\n").status(), 200);
    let exported = server.export(&[]).lines().count();

    let summary = |job: &Value| json!(["kind", "name", "state", "lines", "succeeded", "failed"].map(|key| &job[key]));
    let expected = [
        json!(["export", "", "completed", exported, exported, 0]),
        json!(["import", "", "completed", 2, 0, 1]),
        json!(["import", "ports.pdbi", "completed", 2502, 1, 1]),
    ];
    assert_eq!(Vec::from_iter(list(&get(&server, "/v1/jobs")["jobs"]).iter().map(summary)), expected);
    let failure = &get(&server, "/v1/jobs/1")["failures"][0];
    assert_eq!(
        json!([failure["line"], failure["code"], failure["text"]]),
        json!([2502, 1014, "ent_sub(dn 447700900001)"])
    );
}

#[test]
fn the_log_is_json_on_request_and_its_level_can_change() {
    let mut site = site();
    let server = site.set("log.format", "'json'").start(1);
    drop(server.client());
    assert!(!server.log().contains("Connection Established"));
    super::reload(site.set("log.level", "'debug'"), &server);
    drop(server.client());
    let lines = Vec::from_iter(server.stop().stderr.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert!(lines.iter().any(|line| line["event"] == 14120 && line["level"] == "DEBUG"), "{lines:?}");
    assert!(lines.iter().all(|line| line["timestamp"].is_string() && line["message"].is_string()));
}
