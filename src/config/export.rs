//! What FOCUS asks for, and bills do not hold.

use std::collections::HashMap;

use super::yaml::{Checked, Fields, Node};

const CATEGORIES: [&str; 19] = [
    "AI and Machine Learning",
    "Analytics",
    "Business Applications",
    "Compute",
    "Databases",
    "Developer Tools",
    "Multicloud",
    "Identity",
    "Integration",
    "Internet of Things",
    "Management and Governance",
    "Media",
    "Migration",
    "Mobile",
    "Networking",
    "Security",
    "Storage",
    "Web",
    "Other",
];

#[derive(Clone, Debug)]
pub struct Exporting {
    /// Who issues the bills.
    pub provider: String,
    /// By service.
    categories: HashMap<String, &'static str>,
}

impl Exporting {
    pub fn category<'a>(&self, service: &str) -> &'a str {
        let own = || CATEGORIES.into_iter().find(|category| category.eq_ignore_ascii_case(service));
        self.categories.get(service).copied().or_else(own).unwrap_or("Other")
    }

    pub(super) fn read(config: &Fields) -> Checked<Self> {
        let mut settings = Self { provider: "hourbill".into(), categories: HashMap::new() };
        let Some(node) = config.section("export") else { return Ok(settings) };
        let fields = node.fields(&["provider", "service_categories"])?;
        settings.provider = fields.optional("provider", Node::name)?.unwrap_or(settings.provider);
        for (service, category) in
            fields.section("service_categories").map(Node::entries).transpose()?.unwrap_or_default()
        {
            settings.categories.insert(service.name()?, category.choice(&CATEGORIES.map(|name| (name, name)))?);
        }
        Ok(settings)
    }
}
