//! The objects in what `kubectl get -o json` or `-o yaml` prints: lists, or single objects.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, SeqAccess, value::SeqAccessDeserializer},
};
use serde_json::{Map, Value};

use crate::{
    files::quoted,
    k8s::{Node, Pod, lenient::mend_quantities},
};

const CONTROL_PLANE_TAINTS: [&str; 2] = ["node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master"];

/// One document of a dump.
pub(super) struct Document(pub Vec<Object>);

/// An object, cut down as soon as it is read, because a dump can be gigabytes long.
#[derive(Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub(super) enum Object {
    Pod {
        pod: Box<Pod>,
        /// It asks for particular nodes or neighbours.
        constrained: bool,
    },
    Node {
        node: Box<Node>,
        /// It is tainted to keep workloads off.
        control_plane: bool,
    },
    Other {
        kind: String,
    },
}

impl TryFrom<Map<String, Value>> for Object {
    type Error = String;

    fn try_from(fields: Map<String, Value>) -> Result<Self, String> {
        let mut object = Value::Object(fields);
        mend_quantities(&mut object);
        if let Some(metadata) = object.get_mut("metadata") {
            quote_scalars(metadata);
        }
        let name = object["metadata"]["name"].as_str().unwrap_or_default();
        // Other API groups have their own kinds called Node.
        let is_core = object["apiVersion"].as_str().is_none_or(|api| !api.contains('/'));
        let kind = match (object["kind"].as_str().unwrap_or_default(), kind_by_shape(&object)) {
            // The API server leaves the kind out of a list's items.
            ("", Some(kind)) => kind,
            ("", None) => {
                return Err("an object has no kind; use the output of kubectl get nodes,pods -A -o json".into());
            }
            (kind, Some(shape)) if is_core && kind != shape => {
                return Err(format!("{} has the kind {}; write {shape}", quoted(name), quoted(kind)));
            }
            (kind, _) => kind,
        };
        let in_object = |problem: serde_json::Error| format!("{kind} {}: {problem}", quoted(name));
        match kind {
            "Pod" | "Node" if is_core && name.is_empty() => Err(format!("a {kind} has no metadata.name")),
            "Pod" if is_core && object["spec"]["containers"].as_array().is_none_or(Vec::is_empty) => {
                Err(format!("Pod {} has no spec.containers", quoted(name)))
            }
            "Pod" if is_core => {
                let constrained = ["nodeSelector", "affinity", "topologySpreadConstraints"]
                    .iter()
                    .any(|field| !object["spec"][field].is_null());
                Ok(Self::Pod { pod: Box::deserialize(&object).map_err(in_object)?, constrained })
            }
            "Node" if is_core => {
                let control_plane = object["spec"]["taints"].as_array().into_iter().flatten().any(|taint| {
                    CONTROL_PLANE_TAINTS.iter().any(|key| taint["key"] == *key) && taint["effect"] != "PreferNoSchedule"
                });
                Ok(Self::Node { node: Box::deserialize(&object).map_err(in_object)?, control_plane })
            }
            _ => Ok(Self::Other { kind: kind.to_owned() }),
        }
    }
}

fn kind_by_shape(object: &Value) -> Option<&'static str> {
    let has = |section: &str, field: &str| !object[section][field].is_null();
    has("spec", "containers").then_some("Pod").or(has("status", "allocatable").then_some("Node"))
}

/// Names and annotations are text, but in YAML that was edited by hand, `burstpack.io/p: 0.2` is a number.
fn quote_scalars(value: &mut Value) {
    match value {
        Value::Number(_) | Value::Bool(_) => *value = value.to_string().into(),
        Value::Object(fields) => fields.values_mut().for_each(quote_scalars),
        _ => {}
    }
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ListOrObject).map(Self)
    }
}

struct ListOrObject;

impl<'de> de::Visitor<'de> for ListOrObject {
    type Value = Vec<Object>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the output of kubectl get nodes,pods -A -o json")
    }

    /// Any plain text is YAML, kubectl's tables too.
    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Err(E::custom(format_args!("{} is not a dump; use kubectl get nodes,pods -A -o json", quoted(text))))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let (mut items, mut fields) = (None::<Vec<_>>, Map::new());
        while let Some(key) = map.next_key::<String>()? {
            if key == "items" {
                items.get_or_insert_default().extend(map.next_value::<Option<Vec<Object>>>()?.into_iter().flatten());
            } else {
                fields.insert(key, map.next_value()?);
            }
        }
        items.map_or_else(|| Object::try_from(fields).map(|object| vec![object]).map_err(de::Error::custom), Ok)
    }
}
