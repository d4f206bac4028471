//! The OpenAPI document.

use node_agent::api::{ID_HEADER, Problem};
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::access::Access;
use super::{Gives, Route};
use crate::testbed::api::VERSION;

pub(super) fn document(routes: Vec<Route>) -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut schemas = settings.into_generator();
    let as_json = |schema| json!({"application/json": {"schema": schema}});
    let problem = json!({"description": "What went wrong", "content": as_json(schemas.subschema_for::<Problem>())});
    let mut paths = json!({});
    for route in routes {
        let path = route.path.replace('*', "");
        let in_path = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let in_path = in_path.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}));
        let in_query = route.query.iter().map(|[name, kind, meaning]| {
            json!({"name": name, "in": "query", "description": meaning, "schema": {"type": kind}})
        });
        let in_header = (route.rules.access == Access::Owner).then(|| {
            json!({"name": ID_HEADER, "in": "header", "description": "Only if the slice has this id", "schema": {"type": "string"}})
        });
        let (status, success) = match route.gives {
            Gives::Json(schema) => {
                ("200", json!({"description": "Done", "content": as_json(schema(&mut schemas))}))
            }
            Gives::Other(media) => ("200", json!({"description": "Done", "content": {media: {}}})),
            Gives::Upgrade => ("101", json!({"description": "The connection is upgraded"})),
        };
        let mut operation = json!({
            "summary": route.summary,
            "parameters": Vec::from_iter(in_path.chain(in_query).chain(in_header)),
            "security": match route.rules.access {
                Access::Open => json!([]),
                Access::Guest => json!([{"invitation": []}]),
                Access::User => json!([{"userToken": []}]),
                Access::Owner => json!([{"userToken": ["owner"]}, {"userToken": ["administrator"]}]),
                Access::Admin => json!([{"userToken": ["administrator"]}]),
                Access::Applicant => json!([{"agentToken": []}]),
                Access::Agent => json!([{"agentCertificate": []}]),
            },
            "responses": {status: success, "default": problem},
        });
        if let Some(schema) = route.takes {
            operation["requestBody"] =
                json!({"required": true, "content": as_json(schema(&mut schemas))});
        }
        paths[path][route.method] = operation;
    }
    let bearer = json!({"type": "http", "scheme": "bearer", "description": "The part of a token between `vini://` and `@`"});
    json!({
        "openapi": "3.1.0",
        "info": {"title": "vini", "version": VERSION},
        "paths": paths,
        "components": {
            "schemas": schemas.take_definitions(true),
            "securitySchemes": {"userToken": bearer, "agentToken": bearer, "invitation": {"type": "http", "scheme": "bearer"}, "agentCertificate": {"type": "mutualTLS"}},
        },
    })
}
