//! Events and conditions in their wire forms.

use std::collections::HashMap;
use std::sync::Arc;

use tagwire_dcom::ndr::Listed;
use tagwire_engine::alarm::{Category, Condition, SubCondition};
use tagwire_model::event::{Event, MIN_SEVERITY};
use tagwire_model::{Hresult, Text, Value};
use tagwire_opc::ae::{ConditionState, Notification};

use super::listed;

/// Bytes of text and attributes in one callback. One that a client refuses for its size would be repeated for ever.
const MAX_BULK: usize = 8 << 20;

/// The values of attributes; `None` for a number that the event's category lacks.
fn attributes<'a>(event: &'a Event, ids: &'a [u32]) -> impl Iterator<Item = Option<Value>> + 'a {
    let category = Category::with_id(event.category);
    ids.iter().map(move |id| Some(category?.attribute(*id)?.of(event)))
}

/// Clients written in C read every string of an event, so none is null.
fn notification(event: &Event, selected: &[u32], empty: &Text) -> Notification {
    let text = |text: &Text| if text.is_null() { empty.clone() } else { text.clone() };
    let none = Default::default();
    let condition = event.condition.as_ref().unwrap_or(&none);
    let values = attributes(event, selected).map(|value| value.unwrap_or(Value::Null));
    Notification {
        changes: condition.changes,
        state: condition.state,
        source: text(&event.source),
        time: event.time,
        message: text(&event.message),
        kind: event.kind,
        category: event.category,
        severity: event.severity,
        condition: text(&condition.name),
        sub_condition: text(&condition.sub_condition),
        quality: condition.quality,
        ack_required: condition.ack_required,
        active_time: condition.active_time,
        cookie: condition.cookie,
        attributes: listed(values.collect()),
        actor: text(&event.actor),
    }
}

/// The first so many of the events as fit one callback, with the attributes selected for their categories.
pub(super) fn notifications(
    events: &[Arc<Event>],
    selected: &HashMap<u32, Vec<u32>>,
) -> Vec<Notification> {
    let (empty, mut bulk) = (Text::from(""), 0);
    let fitting = events.iter().map_while(|event| {
        let wire = (bulk < MAX_BULK).then(|| {
            notification(event, selected.get(&event.category).map_or(&[], |ids| ids), &empty)
        })?;
        let texts =
            [&wire.source, &wire.message, &wire.condition, &wire.sub_condition, &wire.actor];
        bulk += texts.iter().map(|text| 2 * text.len()).sum::<usize>();
        bulk += wire
            .attributes
            .0
            .iter()
            .flatten()
            .map(|value| size_of::<Value>() + value.bulk())
            .sum::<usize>();
        Some(wire)
    });
    fitting.collect()
}

pub(super) fn state(condition: Condition, subs: &[SubCondition], asked: &[u32]) -> ConditionState {
    let event = Event { comment: condition.comment.clone(), ..condition.event(0) };
    let (values, codes) = attributes(&event, asked)
        .map(|value| value.map_or((Value::Empty, Hresult::E_FAIL), |value| (value, Hresult::S_OK)))
        .unzip();
    let active = match condition.active_in() {
        Some(name) => SubCondition {
            name: name.into(),
            definition: subs
                .iter()
                .find(|sub| *sub.name == *name)
                .map_or("", |sub| &sub.definition)
                .into(),
            severity: condition.severity,
            message: condition.message.clone(),
        },
        None => SubCondition { severity: MIN_SEVERITY, ..SubCondition::default() },
    };
    let each = |field: fn(&SubCondition) -> &Text| Some(subs.iter().map(field).cloned().collect());
    ConditionState {
        state: condition.state,
        sub_condition: active.name,
        definition: active.definition,
        severity: active.severity,
        description: active.message,
        quality: condition.quality,
        last_acked: condition.last_acked,
        sub_condition_last_active: condition.active_time,
        last_active: condition.last_active,
        last_inactive: condition.last_inactive,
        acknowledger: condition.acknowledger,
        comment: condition.comment,
        sub_conditions: Listed(each(|sub| &sub.name)),
        definitions: each(|sub| &sub.definition),
        severities: Some(subs.iter().map(|sub| sub.severity).collect()),
        descriptions: each(|sub| &sub.message),
        attributes: listed(values),
        codes: listed(codes).0,
    }
}
