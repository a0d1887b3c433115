//! Notices, their delivery, and monitoring.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;

use crate::receivers;
use crate::server::{EVERY_SECOND, SECRET, Server};
use crate::support::{CONFIG, INTERVALS, Project, Ran, units};

const NOW: &str = "2023-04-08 12:00:00";

fn with_a_bad_row(settings: &str) -> Project {
    let project = Project::with_intervals("acme,r1,vm,1,2023-04-08 10:00:00,\nacme,r2,vm,x,2023-04-08 10:00:00,\n");
    project.write("config.yaml", format!("{CONFIG}{settings}\n"));
    project.write("jobs/settle.yaml", EVERY_SECOND);
    project
}

fn webhook(port: u16) -> String {
    format!("notices:\n  webhook: {{url: 'http://127.0.0.1:{port}/in', secret_env: TEST_SECRET, timeout: 10m}}")
}

fn published(project: &Project) -> Vec<Value> {
    project.files("bills/notices").values().map(|line| serde_json::from_slice(line).unwrap()).collect()
}

fn kinds(project: &Project) -> Vec<String> {
    published(project).iter().map(|notice| notice["kind"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_webhook_is_signed_and_retried_until_the_receiver_recovers() {
    let inbox = receivers::http(&[(503, "Retry-After: 4"), (302, "Location: /elsewhere")]);
    let project = with_a_bad_row(&webhook(inbox.port));
    let server = Server::start(&project, NOW);
    let posts = [(); 3].map(|()| inbox.next());
    assert!(posts[1].arrived - posts[0].arrived >= Duration::from_secs(4));
    for post in &posts {
        let signed = format!("{}.{}", post.headers["hourbill-timestamp"], post.body);
        let signature =
            Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes()).unwrap().chain_update(signed).finalize();
        assert_eq!(post.headers["hourbill-signature"], format!("sha256={}", hex::encode(signature.into_bytes())));
        assert_eq!([serde_json::from_str::<Value>(&post.body).unwrap()], *published(&project));
        assert_eq!(published(&project)[0]["id"], post.headers["hourbill-id"]);
    }
    server.wait_until(|| project.run("status --json").json()["receivers"][0]["waiting"] == 0);
    assert_eq!(kinds(&project), ["rows-rejected"]);
    assert!(!project.read("log").contains(SECRET) && inbox.is_empty());
}

#[test]
fn email_outlives_a_refusal_and_a_restart() {
    let inbox = receivers::smtp(1);
    let project = with_a_bad_row(&format!(
        "notices:\n  email: {{host: 127.0.0.1, port: {}, security: none, from: a@example.com, to: [ops@example.com],
                              username: me, password_env: TEST_SECRET}}",
        inbox.port
    ));
    Ran::of(project.command(&format!("job settle --now '{NOW}'")).env("TEST_SECRET", SECRET)).exits(3).says("451");
    project.run("status").says("Notices waiting for email: 1; the last try failed: the server answered 451");

    let server = Server::start(&project, NOW);
    for said in [inbox.next(), inbox.next()] {
        let id = format!("Message-ID: <{}@example.com>", published(&project)[0]["id"].as_str().unwrap());
        // The login is NUL, `me`, NUL and the secret, in base 64.
        for part in
            ["AUTH PLAIN AG1lAGNvcnJlY3QtaG9yc2U=", "RCPT TO:<ops@example.com>", "[hourbill] 1 row rejected", &id]
        {
            assert!(said.contains(part), "no `{part}` in:\n{said}");
        }
    }
    server.wait_until(|| project.run("status --json").json()["receivers"][0]["waiting"] == 0);
}

#[test]
fn a_receiver_that_hangs_delays_no_bill() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let project = with_a_bad_row(&webhook(mute.local_addr().unwrap().port()));
    let mut server = Server::start(&project, NOW);
    let _held_open = mute.accept().unwrap();
    project.write("usage/new.csv", format!("{INTERVALS}acme,r3,big,1,2023-04-08 10:00:00,\n"));
    server.wait_until(|| project.payable() == units("5"));
    assert_eq!(server.stop(rustix::process::Signal::TERM), Some(0));
    project.run("status").says("Notices waiting for webhook: 1");
}

#[test]
fn a_failing_job_is_retried_and_then_raises_one_notice() {
    let inbox = receivers::http(&[]);
    let project = with_a_bad_row(&webhook(inbox.port));
    project.write("jobs/settle.yaml", format!("{EVERY_SECOND}retries: 2\nretry_delay: 1s\n"));
    project.write("state/hourbill.db", "the notice must get out although the state is damaged");
    let server = Server::start(&project, NOW);
    let notice: Value = serde_json::from_str(&inbox.next().body).unwrap();
    assert!(notice["kind"] == "job-failed" && notice["message"].as_str().unwrap().contains("is damaged"));
    server.wait_until(|| server.events("job ended").len() > 6);
    let pauses = server.events("job failed").into_iter().map(|event| event["retry_in_seconds"].as_i64().unwrap());
    assert_eq!(Vec::from_iter(pauses.take(4)), [1, 2, 1, 2]);
    assert!(kinds(&project) == ["job-failed"] && inbox.is_empty());
}

#[test]
fn silence_lag_and_differences_each_raise_one_notice() {
    let project = with_a_bad_row("notices: {usage_stopped_after: 2h, behind_after: 2h}");
    project.write("usage/usage.csv", format!("{INTERVALS}acme,r1,vm,1,2023-04-08 10:00:00,\n"));
    project.write("jobs/verify.yaml", "schedule: '0 3 * * *'\nrun: verify\n");
    let expect = |job: &str, clock: &str, code: i32, expected: &[&str]| {
        project.run(&format!("job {job} --now '2023-04-08 {clock}'")).exits(code);
        assert_eq!(kinds(&project), expected, "at {clock}");
    };
    expect("settle", "12:00:00", 0, &[]);
    expect("settle", "13:59:00", 0, &[]);
    expect("settle", "14:01:00", 0, &["usage-stopped"]);
    expect("settle", "15:00:00", 0, &["usage-stopped"]);
    expect("verify", "17:59:00", 0, &["usage-stopped"]);
    expect("verify", "18:00:00", 0, &["settlement-behind", "usage-stopped"]);
    project.write("bills/detail/2023-04.csv", "");
    expect("verify", "19:00:00", 3, &["differences-found", "settlement-behind", "usage-stopped"]);
}

#[test]
fn metrics_and_health_are_served_on_loopback_and_written_to_a_file() {
    let project = with_a_bad_row("metrics: {listen: 0, file: hourbill.prom}");
    let server = Server::start(&project, NOW);
    let address = server.events("listening")[0]["address"].as_str().unwrap().to_owned();
    assert!(address.starts_with("127.0.0.1:"));
    let get = |path: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(&address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).map(|_| answer).unwrap()
    };
    server.wait_for_a_whole_job();
    server.wait_until(|| project.path("hourbill.prom").exists());
    for text in [get("/metrics"), project.read("hourbill.prom")] {
        for sample in [
            "settled_through_timestamp_seconds 1680922800\n",
            "lag_seconds 0\n",
            "lines_total 1\n",
            "rejected_rows_total 1\n",
            "job_failures_total{name=\"settle\"} 0\n",
            "job_duration_seconds{name=\"settle\"} ",
        ] {
            assert!(text.contains(&format!("\nhourbill_{sample}")), "no `{sample}` in:\n{text}");
        }
    }
    assert!(get("/health").starts_with("HTTP/1.0 200"));
    std::fs::remove_dir_all(project.path("usage")).unwrap();
    server.wait_until(|| get("/health").starts_with("HTTP/1.0 503"));
}

#[test]
fn a_secret_in_the_config_is_not_echoed() {
    let project = with_a_bad_row("notices:\n  webhook: {url: 'https://example.com', secret: hunter2}");
    assert!(!project.run("check").exits(2).says("config.yaml:7: unknown key `secret`").stderr.contains("hunter2"));
}

#[test]
fn under_cron_a_broken_job_and_a_doubtful_file_raise_notices() {
    let inbox = receivers::http(&[]);
    let project = with_a_bad_row(&webhook(inbox.port));
    let job = || Ran::of(project.command(&format!("job settle --now '{NOW}'")).env("TEST_SECRET", SECRET));
    project.write("usage/usage.csv", "time,resource_id,product,value\n2023-04-08 10:00:00,r1,logs,50\n");
    job().exits(0);
    assert!(inbox.next().body.contains("\"kind\":\"usage-warning\""));
    project.write("jobs/settle.yaml", "shedule: x");
    job().exits(2);
    assert!(inbox.next().body.contains("\"kind\":\"config-broken\""));
    project.write("jobs/settle.yaml", EVERY_SECOND);
    project.run("check").says("the environment variable TEST_SECRET is not set");
}
