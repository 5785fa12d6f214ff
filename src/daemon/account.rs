//! The account that the router runs as once its sockets are open.

use super::Error;
use crate::sys::account::{find_group, find_user, set_group, set_user, user_id};

/// Each is a name or a number. With neither, the router keeps the account that started it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Account {
    pub user: Option<String>,
    pub group: Option<String>,
}

/// An account that exists on this host.
pub struct Ids {
    user: Option<u32>,
    group: Option<u32>,
}

impl Account {
    pub fn look_up(&self) -> Result<Ids, Error> {
        let missing = |kind, name| Error(format!("there is no {kind} {name:?}; create it, or name another"));
        // The highest number tells the kernel to change nothing.
        let number = |name: &str| name.parse().ok().filter(|&id| id != u32::MAX);
        let user = self.user.as_ref().map(|name| {
            find_user(name).or_else(|| number(name).map(|id| (id, id))).ok_or_else(|| missing("user", name))
        });
        let group = self
            .group
            .as_ref()
            .map(|name| find_group(name).or_else(|| number(name)).ok_or_else(|| missing("group", name)));
        let (user, primary_group) = user.transpose()?.unzip();
        Ok(Ids { user, group: group.transpose()?.or(primary_group) })
    }
}

impl Ids {
    /// Switches to the account for good.
    pub fn assume(self) -> Result<(), Error> {
        if self.user == Some(user_id()) && user_id() != 0 {
            return Ok(());
        }
        let switched = self.group.map_or(Ok(()), set_group).and_then(|()| self.user.map_or(Ok(()), set_user));
        let advice = "start as root, or take the user and group out of the config";
        switched.map_err(|error| Error(format!("cannot change user or group: {error}; {advice}")))
    }
}
