//! The keys that the section of every dialect has.

/// Defines a dialect's settings: the three timeouts, of which zero is for ever, and then its own with their defaults.
///
/// With serde's `flatten` in its place, an error would no longer name the key that is wrong.
macro_rules! dialect_settings {
    ($name:ident {
        connect_timeout_s = $connect_timeout_s:literal,
        $($(#[$attribute:meta])* $key:ident: $type:ty = $default:expr,)*
    }) => {
        #[derive(Clone, Debug, serde::Deserialize)]
        #[serde(default)]
        pub struct $name {
            #[serde(deserialize_with = "crate::base::settings::seconds")]
            pub(crate) connect_timeout: std::time::Duration,
            /// Clients may idle for ever, but only this long in a place that another is asking for.
            #[serde(deserialize_with = "crate::base::settings::seconds")]
            pub(crate) crowded_idle_timeout: std::time::Duration,
            #[serde(deserialize_with = "crate::base::settings::seconds")]
            pub(crate) transaction_lifetime: std::time::Duration,
            $($(#[$attribute])* $key: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    connect_timeout: std::time::Duration::from_secs($connect_timeout_s),
                    crowded_idle_timeout: std::time::Duration::from_mins(20),
                    transaction_lifetime: std::time::Duration::from_hours(1),
                    $($key: $default,)*
                }
            }
        }
    };
}

pub(crate) use dialect_settings;
