//! The public client library against the server. What it does with other people's servers, and with
//! faulty ones, is among the peer tests.
#![allow(clippy::unwrap_used)]

mod running;

use std::time::{Duration, UNIX_EPOCH};

use running::{Running, peak_kilobytes};
use tagwire_client::{
    Client, ErrorKind, EventClient, EventKind, Options, Protection, SubscribeOptions, Subscription,
    Value,
};

async fn connect(server: &Running) -> Client {
    Client::connect(
        &server.url(),
        &running::login().callback_port(0).reconnect_after(Duration::from_millis(20)),
    )
    .await
    .unwrap()
}

async fn next(subscription: &mut Subscription) -> String {
    let reading = subscription.next().await.unwrap().pop().unwrap().reading.unwrap();
    format!("{} {}", reading.value, reading.quality)
}

#[tokio::test]
async fn every_type_comes_back_as_written() {
    let server = Running::start(0, "", 0);
    let client = Client::connect(&server.url(), &running::login().protection(Protection::Privacy))
        .await
        .unwrap();
    let values = [
        ("Int1", Value::I8(-8)),
        ("UInt1", 8u8.into()),
        ("Int2", (-16i16).into()),
        ("UInt2", 16u16.into()),
        ("Int4", (-32).into()),
        ("UInt4", 32u32.into()),
        ("Int8", i64::MIN.into()),
        ("UInt8", u64::MAX.into()),
        ("Real4", 0.1f32.into()),
        ("Real8", 0.1.into()),
        ("Boolean", true.into()),
        ("Money", Value::Currency(-5)),
        ("String", "锅炉 🏭".into()),
        ("Time", (UNIX_EPOCH + Duration::from_millis(1_767_607_200_123)).into()),
        ("ArrayOfReal8", vec![1.5, 2.5].into()),
        ("ArrayOfString", Value::Array(Vec::new())),
    ]
    .map(|(name, value)| (format!("Bucket Brigade.{name}"), value));
    assert!(client.write(values.clone()).await.unwrap().iter().all(Result::is_ok));
    let mut reader = client.reader(values.iter().map(|(id, _)| id), Duration::from_secs(1));
    for readings in [reader.read().await, reader.read_device().await] {
        let read: Vec<Value> =
            readings.unwrap().into_iter().map(|reading| reading.unwrap().value).collect();
        assert_eq!(read, values.clone().map(|(_, value)| value));
    }
}

#[tokio::test]
async fn failures_have_a_kind_a_code_and_the_item() {
    let server = Running::start(0, "", 0);
    let client = connect(&server).await;
    let unknown = client.read(["Random.Int4", "Nope"]).await.unwrap().pop().unwrap().unwrap_err();
    assert_eq!(
        (unknown.kind(), unknown.code(), unknown.code_name()),
        (ErrorKind::Refused, 0xC004_0007, Some("OPC_E_UNKNOWNITEMID"))
    );
    assert!(unknown.to_string().starts_with("Nope: "));
    assert_eq!(
        client.write_one("Random.Int4", 1).await.unwrap_err().code_name(),
        Some("OPC_E_BADRIGHTS")
    );

    let kind =
        async |url: &str, options| Client::connect(url, &options).await.err().unwrap().kind();
    assert_eq!(kind("dcs1", Options::new()).await, ErrorKind::Address);
    assert_eq!(kind(&server.url(), Options::new().login("user", "wrong")).await, ErrorKind::Denied);
    let url = server.url();
    drop(server);
    assert_eq!(kind(&url, running::login()).await, ErrorKind::Unreachable);
}

#[tokio::test]
async fn it_finds_servers_items_and_their_details() {
    let server = Running::start(0, "", 2);
    let (host, options) = (format!("127.0.0.1:{}", server.port), running::login());
    let listed = tagwire_client::servers(&host, &options).await.unwrap();
    assert_eq!(
        listed[0].class_id,
        tagwire_client::resolve(&host, "Tagwire.DA", &options).await.unwrap()
    );
    let client = Client::connect(&listed[0].url, &options).await.unwrap();
    assert_eq!(client.status().await.unwrap().state, "running");
    let ids: Vec<String> =
        client.browse_items("Bulk").await.unwrap().into_iter().map(|entry| entry.id).collect();
    assert_eq!(ids, ["Bulk.0", "Bulk.1"]);
    let info = client.describe(["Square Waves.Int2"]).await.unwrap().remove(0).unwrap();
    assert_eq!((&*info.type_name, info.writable, info.range), ("int16", false, Some((0.0, 100.0))));
    let high = client
        .properties("Square Waves.Int2")
        .await
        .unwrap()
        .into_iter()
        .find(|property| property.id == 102)
        .unwrap();
    assert_eq!(
        (high.value, high.item_id.unwrap()),
        (Ok(Value::F64(100.0)), "Square Waves.Int2._HighEU".into())
    );
}

#[tokio::test]
async fn a_subscription_turns_bad_with_its_server_returns_with_it_and_ends_on_closing() {
    let server = Running::start(0, "", 0);
    let client = connect(&server).await;
    let mut subscription = client.subscribe(
        ["Bucket Brigade.Int4"],
        &SubscribeOptions::new().rate(Duration::from_millis(10)),
    );
    assert_eq!(next(&mut subscription).await, "0 Good");
    client.write_one("Bucket Brigade.Int4", 7).await.unwrap();
    assert_eq!(next(&mut subscription).await, "7 Good");

    let port = server.port;
    drop(server);
    assert_eq!(
        client.write_one("Bucket Brigade.Int4", 8).await.unwrap_err().kind(),
        ErrorKind::Unreachable
    );
    assert_eq!(next(&mut subscription).await, "0 Bad (communication failure)");
    let _server = Running::start(port, "", 0);
    assert_eq!(next(&mut subscription).await, "0 Good");

    client.close().await;
    assert_eq!(next(&mut subscription).await, "0 Bad (communication failure)");
    assert_eq!(subscription.next().await, None);
}

#[tokio::test]
async fn callbacks_on_a_port_of_the_systems_choice_keep_coming() {
    let server = Running::start(0, "", 1);
    let (client, options) =
        (connect(&server).await, SubscribeOptions::new().rate(Duration::from_millis(20)));
    let mut first = client.subscribe(["Bulk.0"], &options);
    for round in 0..40 {
        assert!(next(&mut first).await.ends_with("Good"));
        if round == 10 {
            next(&mut client.subscribe(["Random.Int4"], &options)).await;
        }
    }
}

/// The server's limits are so low that a leak of one handle in a hundred reads would reach them.
#[tokio::test]
#[ignore = "takes over a minute; `cargo xtask test` runs it"]
async fn a_hundred_thousand_one_shot_reads_leave_nothing_behind() {
    let server = Running::start(0, "max_items = 1000\nmax_groups = 1\nmax_objects = 10", 10);
    let (client, items) =
        (connect(&server).await, (0..10).map(|n| format!("Bulk.{n}")).collect::<Vec<_>>());
    let mut peaks = Vec::new();
    for _ in 0..10 {
        for _ in 0..10_000 {
            assert!(client.read(&items).await.unwrap().iter().all(Result::is_ok));
        }
        peaks.push([std::process::id(), server.process.id()].map(peak_kilobytes));
    }
    assert!((0..2).all(|side| peaks[9][side] < peaks[0][side] + 1024), "{peaks:?}");
}

#[tokio::test]
async fn an_alarm_is_acknowledged_by_its_latest_event() {
    let item = "Bucket Brigade.Int4";
    let server = Running::start(0, &format!("[[alarm]]\nitem = '{item}'\nhi = 1\nhi_hi = 2"), 0);
    let (writer, options) = (connect(&server).await, running::login().callback_port(0));
    let client = EventClient::connect(&server.event_url(), &options).await.unwrap();
    let (mut events, mut alarms) = (client.events().await.unwrap(), Vec::new());
    for value in [2, 3] {
        writer.write_one(item, value).await.unwrap();
        while alarms.len() + 1 < value as usize {
            alarms.extend(events.next().await.unwrap().into_iter().filter_map(|e| e.condition));
        }
    }
    let results = client.ack_all(&alarms, "Ann", "seen").await.unwrap();
    let names: Vec<_> = results.iter().map(|result| result.as_ref().err()?.code_name()).collect();
    assert_eq!(names, [Some("OPC_E_INVALIDTIME"), None]);
    client.ack(&alarms[1], "").await.unwrap();

    let [event] = &client.alarms().await.unwrap()[..] else { panic!("one alarm stands") };
    assert_eq!(
        (event.kind, &*event.category, &event.value),
        (EventKind::Condition, "Level", &3.0.into())
    );
    assert_eq!((&*event.actor, &*event.comment, event.is_refresh), ("Ann", "seen", true));
    client.close().await;
    while events.next().await.is_some() {}
}

#[tokio::test]
async fn each_kind_of_server_has_its_own_list_and_its_own_client() {
    let (server, options) = (Running::start(0, "", 0), running::login());
    let host = format!("127.0.0.1:{}", server.port);
    let data = tagwire_client::servers(&host, &options).await.unwrap();
    let events = tagwire_client::event_servers(&host, &options).await.unwrap();
    let urls: Vec<_> = data.iter().chain(&events).map(|server| server.url.clone()).collect();
    assert_eq!(urls, [server.url() + ".1", server.event_url() + ".1"]);
    let refusals = [
        Client::connect(&urls[1], &options).await.err(),
        EventClient::connect(&urls[0], &options).await.err(),
    ];
    assert_eq!(refusals.map(|error| error.unwrap().kind()), [ErrorKind::Address; 2]);
}
