//! The interfaces of a subscription, and of the sink that it calls.

use tagwire_dcom::ndr::{Counted, Listed};
use tagwire_dcom::{interface, ndr_struct};
use tagwire_model::{Quality, Text, Timestamp, Value};

ndr_struct! {
    /// One event, as a sink gets it. Fields that its kind lacks are zero or empty.
    pub struct Notification {
        /// The bits of what has changed about the condition.
        changes: u16,
        /// The bits of the condition's new state.
        state: u16,
        /// What the event is about.
        source: Text,
        /// When it happened.
        time: Timestamp,
        /// What happened, for people.
        message: Text,
        /// Simple, tracking or condition.
        kind: u32,
        /// The server's number for its category.
        category: u32,
        /// From 1 to 1000, which is the most urgent.
        severity: u32,
        /// The condition's name.
        condition: Text,
        /// That of its sub-condition.
        sub_condition: Text,
        /// The quality of what the condition rests on.
        quality: Quality,
        /// Whether the condition waits for an acknowledgement.
        ack_required: bool,
        /// When it entered the sub-condition.
        active_time: Timestamp,
        /// Passed back in an acknowledgement.
        cookie: u32,
        /// The values of the attributes that the client has chosen.
        attributes: Listed<Value>,
        /// Who acted or acknowledged.
        actor: Text,
    }
}

interface! {
    /// A subscription's settings.
    pub trait IOPCEventSubscriptionMgt = "65168855-5783-11d1-84a0-00608cb8a7e9" {
        /// Replaces the filter. An empty list passes everything.
        3 fn set_filter(
            kinds: u32, categories: Vec<u32> as Counted, low_severity: u32, high_severity: u32,
            areas: Vec<Text> as Counted, sources: Vec<Text> as Counted,
        ) -> ();
        /// The filter.
        4 fn filter() -> (
            kinds: u32, categories: Listed<u32>, low_severity: u32, high_severity: u32,
            areas: Listed<Text>, sources: Listed<Text>,
        );
        /// Chooses the attributes that the events of a category carry.
        5 fn select_attributes(category: u32, attributes: Vec<u32> as Counted) -> ();
        /// That choice.
        6 fn selected_attributes(category: u32) -> (attributes: Listed<u32>);
        /// Sends the sink with this cookie every condition that is active or unacknowledged.
        7 fn refresh(connection: u32) -> ();
        /// Cuts that short.
        8 fn cancel_refresh(connection: u32) -> ();
        /// The settings.
        9 fn state() -> (active: bool, buffer_time: u32, max_size: u32, client_handle: u32);
        /// Changes the settings that are given.
        10 fn set_state(
            active: Option<bool>, buffer_time: Option<u32>, max_size: Option<u32>, client_handle: u32,
        ) -> (revised_buffer_time: u32, revised_max_size: u32);
    }

    /// Signs of life while there are no events.
    pub trait IOPCEventSubscriptionMgt2: IOPCEventSubscriptionMgt = "94c955dc-3684-4ccb-afab-f898ce19aac3" {
        /// Sets the longest silence in ms; 0 for no limit.
        11 fn set_keep_alive(period: u32) -> (revised: u32);
        /// That setting.
        12 fn keep_alive() -> (period: u32);
    }

    /// A client's sink for events.
    pub trait IOPCEventSink = "6516885f-5783-11d1-84a0-00608cb8a7e9" {
        /// Takes events. With none, and outside a refresh, it is a sign of life.
        3 fn on_event(client_handle: u32, refresh: bool, last_refresh: bool, events: Vec<Notification> as Counted) -> ();
    }
}
