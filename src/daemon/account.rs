//! The account that the router runs as once its sockets are open.

use super::Error;
use crate::sys::account::{find_group, find_user, group_id, primary_group, set_group, set_user, user_id};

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
        // A number need not be in the user database, as in a container.
        let with_group = |id| (id, primary_group(id).unwrap_or(id));
        let user = self
            .user
            .as_ref()
            .map(|name| find_user(name).or_else(|| number(name).map(with_group)).ok_or_else(|| missing("user", name)));
        let group = self
            .group
            .as_ref()
            .map(|name| find_group(name).or_else(|| number(name)).ok_or_else(|| missing("group", name)));
        let (user, users_group) = user.transpose()?.unzip();
        Ok(Ids { user, group: group.transpose()?.or(users_group) })
    }
}

impl Ids {
    pub fn as_owner(&self) -> crate::disk::Owner {
        crate::disk::Owner { user: self.user, group: self.group }
    }

    /// Switches to the account for good.
    pub fn assume(self) -> Result<(), Error> {
        if self.user == Some(user_id()) && user_id() != 0 {
            if let Some(group) = self.group.filter(|group| *group != group_id()) {
                tracing::warn!("the router stays in group {}: only root could change it to {group}", group_id());
            }
            return Ok(());
        }
        let switched = self.group.map_or(Ok(()), set_group).and_then(|()| self.user.map_or(Ok(()), set_user));
        let advice = "start as root, or take the user and group out of the config";
        switched.map_err(|error| Error(format!("cannot change user or group: {error}; {advice}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ids(user: &str) -> (Option<u32>, Option<u32>) {
        let ids = Account { user: Some(user.into()), group: None }.look_up().unwrap();
        (ids.user, ids.group)
    }

    #[test]
    fn a_user_has_the_same_group_by_number_as_by_name() {
        // On Debian, `man` is user 6 of group 12, and group 6 is `disk`.
        for name in ["root", "sync", "games", "man", "lp"] {
            if let Some((user, group)) = find_user(name) {
                assert_eq!(ids(&user.to_string()), (Some(user), Some(group)), "{name}");
            }
        }
        assert_eq!(ids("3999999999"), (Some(3_999_999_999), Some(3_999_999_999)));
    }
}
