//! A reflector that keeps only a part of each object, and knows whether it is up to date.

use std::{borrow::Cow, fmt::Debug, pin::pin, sync::Arc};

use futures::TryStreamExt;
use kube::api::{ApiResource, DynamicObject};
use kube::runtime::reflector::store::Writer;
use kube::runtime::reflector::{Lookup, ObjectRef, Store};
use kube::runtime::watcher::{self, DefaultBackoff, Event};
use kube::{Api, Client, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// The first list is under way.
    Starting,
    /// No list has succeeded, and the last has failed.
    Blind,
    /// It follows the cluster.
    Current,
    /// The watch has failed. It shows what it last saw, until a new list is done.
    Stale,
}

impl Health {
    /// Whether the mirror has ever shown the cluster.
    pub fn has_listed(self) -> bool {
        matches!(self, Self::Current | Self::Stale)
    }

    /// Whether its last call to the API server failed.
    pub fn is_failing(self) -> bool {
        matches!(self, Self::Blind | Self::Stale)
    }
}

/// The objects of one kind, each cut down to a `T`. A kind that the cluster does not serve has none.
pub struct Mirror<T: 'static> {
    store: Store<Part<Arc<T>>>,
    /// It is also sent anew with each change.
    health: watch::Receiver<Health>,
    _task: AbortOnDropHandle<()>,
}

impl<T: Send + Sync> Mirror<T> {
    /// Follows a kind whose objects are read as plain JSON, so that an odd one cannot fail a whole list.
    pub fn of<K: Resource<DynamicType = ()>>(
        client: &Client,
        config: watcher::Config,
        cut_down: impl Fn(&DynamicObject) -> Option<T> + Send + Sync + 'static,
    ) -> Self {
        Self::start(Api::all_with(client.clone(), &ApiResource::erase::<K>(&())), config, cut_down)
    }

    /// Follows the objects of `api` for which `cut_down` has a part.
    pub fn start<K: Resource + Clone + DeserializeOwned + Debug + Send + 'static>(
        api: Api<K>,
        config: watcher::Config,
        cut_down: impl Fn(&K) -> Option<T> + Send + Sync + 'static,
    ) -> Self {
        let (mut writer, (report, health)) = (Writer::default(), watch::channel(Health::Starting));
        let store = writer.as_reader();
        let task = tokio::spawn(async move {
            // A watch that resumes says nothing of it. So a failure is followed by a list, whose end is plain to see.
            for pause in DefaultBackoff::default() {
                let mut events = pin!(watcher::watcher(api.clone(), config.clone()));
                let failure = loop {
                    match events.try_next().await.map(|event| event.and_then(|event| Part::event(event, &cut_down))) {
                        Ok(Some(Event::InitDone)) => list_is_done(&mut writer, &report),
                        Ok(Some(event)) => {
                            writer.apply_watcher_event(&event);
                            report.send_if_modified(|_| matches!(event, Event::Apply(_) | Event::Delete(_)));
                        }
                        Ok(None) => {}
                        Err(error) => break error,
                    }
                };
                match failure {
                    watcher::Error::InitialListFailed(kube::Error::Api(status)) if status.code == 404 => {
                        list_is_done(&mut writer, &report);
                    }
                    error => {
                        tracing::warn!(resource = api.resource_url(), %error, "a watch failed");
                        report.send_modify(|it| *it = if it.has_listed() { Health::Stale } else { Health::Blind });
                    }
                }
                tokio::time::sleep(pause).await;
            }
        });
        Self { store, health, _task: AbortOnDropHandle::new(task) }
    }

    pub fn health(&self) -> Health {
        *self.health.borrow()
    }

    /// Waits for the first list to end, and returns whether any has succeeded.
    pub async fn started(&self) -> bool {
        self.health.clone().wait_for(|health| *health != Health::Starting).await.is_ok_and(|health| health.has_listed())
    }

    /// Waits until anything may have changed since the last call.
    pub async fn changed(&mut self) {
        if self.health.changed().await.is_err() {
            std::future::pending().await
        }
    }

    /// The part of one object.
    pub fn get(&self, namespace: &str, name: &str) -> Option<Arc<T>> {
        self.store.get(&ObjectRef::new(name).within(namespace))?.value.clone()
    }

    /// The parts of one namespace's objects, in no order.
    pub fn within(&self, namespace: &str) -> Vec<Arc<T>> {
        self.store.state_filter(|part| part.namespace == namespace).iter().filter_map(|it| it.value.clone()).collect()
    }

    /// Every part, by namespace and name.
    pub fn all(&self) -> Vec<Arc<T>> {
        let mut parts = self.store.state();
        parts.sort_by(|a, b| (&a.namespace, &a.name).cmp(&(&b.namespace, &b.name)));
        parts.iter().filter_map(|part| part.value.clone()).collect()
    }
}

fn list_is_done<T>(writer: &mut Writer<Part<Arc<T>>>, report: &watch::Sender<Health>) {
    writer.apply_watcher_event(&Event::InitDone);
    report.send_replace(Health::Current);
}

#[derive(Clone)]
struct Part<P> {
    namespace: String,
    name: String,
    /// `None` only in the event that removes it.
    value: Option<P>,
}

impl<T> Part<Arc<T>> {
    fn event<K: Resource>(event: Event<K>, cut_down: impl Fn(&K) -> Option<T>) -> Option<Event<Self>> {
        let part = |object: &K, value: Option<T>| Self {
            namespace: ResourceExt::namespace(object).unwrap_or_default(),
            name: object.name_any(),
            value: value.map(Arc::new),
        };
        Some(match event {
            Event::Init => Event::Init,
            Event::InitApply(object) => Event::InitApply(part(&object, Some(cut_down(&object)?))),
            Event::InitDone => Event::InitDone,
            Event::Apply(object) => match cut_down(&object) {
                None => Event::Delete(part(&object, None)),
                value => Event::Apply(part(&object, value)),
            },
            Event::Delete(object) => Event::Delete(part(&object, None)),
        })
    }
}

/// A store goes by namespace and name alone.
#[rustfmt::skip]
impl<P> Lookup for Part<P> {
    type DynamicType = ();

    fn kind((): &()) -> Cow<'_, str> { "".into() }
    fn group((): &()) -> Cow<'_, str> { "".into() }
    fn version((): &()) -> Cow<'_, str> { "".into() }
    fn plural((): &()) -> Cow<'_, str> { "".into() }
    fn name(&self) -> Option<Cow<'_, str>> { Some(self.name.as_str().into()) }
    fn namespace(&self) -> Option<Cow<'_, str>> { Some(self.namespace.as_str().into()) }
    fn resource_version(&self) -> Option<Cow<'_, str>> { None }
    fn uid(&self) -> Option<Cow<'_, str>> { None }
}

#[cfg(test)]
mod tests;
