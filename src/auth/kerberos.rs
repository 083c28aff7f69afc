//! The gateway's Kerberos ticket, which MIT's library gets from a keytab and renews by itself.

use std::path::Path;

use libgssapi::credential::{Cred, CredUsage};
use libgssapi::name::Name;
use libgssapi::oid::{GSS_MECH_KRB5, GSS_NT_KRB5_PRINCIPAL, OidSet};

use crate::error::{Kind, Result};

/// Makes `keytab` the source of the process's default credentials, which are what tiberius uses.
/// The library takes this only from the environment, so call it before any thread starts.
#[allow(unsafe_code)]
pub fn point_at_keytab(keytab: &Path) {
    // SAFETY: the process still has one thread.
    unsafe {
        std::env::set_var("KRB5_CLIENT_KTNAME", keytab);
        std::env::set_var("KRB5CCNAME", "MEMORY:mssql-flight");
    }
}

/// Asks the KDC for a new ticket if there is none, or half of the last one's life has passed.
pub(super) async fn refresh_ticket(principal: String) -> Result<()> {
    let acquire = move || {
        let mut mechanisms = OidSet::new();
        mechanisms.add(GSS_MECH_KRB5)?;
        let name = Name::new(principal.as_bytes(), Some(GSS_NT_KRB5_PRINCIPAL))?;
        Cred::acquire(Some(&name), None, CredUsage::Initiate, Some(&mechanisms)).map(drop)
    };
    let failed = |why: &dyn std::fmt::Display| {
        Kind::Unauthenticated.error(format!(
            "no Kerberos ticket: {why}; check principal, keytab and krb5.conf"
        ))
    };
    tokio::task::spawn_blocking(acquire)
        .await
        .map_err(|error| failed(&error))?
        .map_err(|error| failed(&error))
}
