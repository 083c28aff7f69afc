//! The identity that `Authentication=Active Directory Default` and its like ask the platform for.

use super::{Authentication, IdentityMode, Settings};

const PUBLIC_CLOUD: &str = "https://login.microsoftonline.com";

/// For an operator who has set no `identity`. `variable` reads the environment.
pub(super) fn choose_identity(
    settings: &mut Settings,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<(), &'static str> {
    let Some(server) = settings.server.first() else {
        return Ok(());
    };
    let asked = settings
        .defaults_for(server)
        .parsed()
        .ok()
        .and_then(|options| options.authentication);
    let secret = variable("AZURE_CLIENT_SECRET");
    let has_secret = settings.client_secret.is_some() || settings.client_secret_file.is_some();
    let is_federated =
        settings.federated_token_file.is_some() || variable("AZURE_FEDERATED_TOKEN_FILE").is_some();
    let is_managed =
        settings.managed_identity_endpoint.is_some() || variable("IDENTITY_ENDPOINT").is_some();
    // In the order in which Azure's own libraries try them.
    settings.identity = match asked {
        Some(Authentication::EntraManaged) => IdentityMode::Managed,
        Some(Authentication::EntraWorkload) => IdentityMode::Workload,
        Some(Authentication::EntraDefault) if has_secret || secret.is_some() => {
            IdentityMode::ServicePrincipal
        }
        Some(Authentication::EntraDefault) if is_federated => IdentityMode::Workload,
        Some(Authentication::EntraDefault) if is_managed => IdentityMode::Managed,
        Some(Authentication::EntraDefault) => {
            return Err(
                "server has Authentication=Active Directory Default, but the environment offers no identity: \
                 add --identity managed on an Azure virtual machine, --identity service-principal with --authority, \
                 --client-id and --client-secret-file, or --identity forward to have clients bring their own tokens",
            );
        }
        _ => return Ok(()),
    };
    if !has_secret {
        settings.client_secret = secret.map(Into::into);
    }
    // In these modes the string's user is the identity's client id.
    let user = settings
        .server
        .first_mut()
        .and_then(|server| server.user.take());
    settings.client_id = settings.client_id.take().or(user);
    if settings.authority.is_none() && variable("AZURE_AUTHORITY_HOST").is_none() {
        settings.authority =
            variable("AZURE_TENANT_ID").map(|tenant| format!("{PUBLIC_CLOUD}/{tenant}"));
    }
    Ok(())
}
