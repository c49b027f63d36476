-- +goose Up

-- An index of the group documents, kept in the transaction that changes them.
CREATE TABLE groups (
    id             text COLLATE "C" PRIMARY KEY,
    -- The document's second URI, in the users tree.
    xui            text COLLATE "C" NOT NULL,
    dir            text COLLATE "C" NOT NULL,
    name           text COLLATE "C" NOT NULL,
    display_name   text NOT NULL,
    folded_name    text COLLATE "C" NOT NULL, -- for searches that ignore case
    services       smallint NOT NULL,         -- 1 MCPTT, 2 MCVideo, 4 MCData
    member_count   integer NOT NULL,
    protected      boolean NOT NULL,
    constituents   text[],                    -- of a temporary group
    regrouped_into text COLLATE "C",
    CONSTRAINT groups_home UNIQUE (xui, dir, name)
) WITH (fillfactor = 80);
CREATE INDEX groups_by_temporary ON groups (regrouped_into) WHERE regrouped_into IS NOT NULL;

-- One row for each MC service ID in a group's list.
CREATE TABLE group_members (
    member_id text COLLATE "C" NOT NULL,
    group_id  text COLLATE "C" NOT NULL,
    services  smallint NOT NULL,
    PRIMARY KEY (member_id, group_id)
);

-- Rows to lock, so that adding a member and disabling that user take turns.
CREATE TABLE group_member_locks (
    member_id text COLLATE "C" PRIMARY KEY
);

-- Group master keys: our own, and those received for partners' temporary groups.
CREATE TABLE group_keys (
    group_id   text COLLATE "C" NOT NULL,
    key_id     integer NOT NULL,
    secret     sealed NOT NULL, -- the key, then its RAND
    received   boolean NOT NULL,
    reason     text NOT NULL,
    created    timestamptz NOT NULL,
    activation timestamptz NOT NULL,
    revoked    boolean NOT NULL DEFAULT false,
    until      timestamptz,     -- set once the key is replaced
    serial     bigint GENERATED ALWAYS AS IDENTITY,
    PRIMARY KEY (group_id, key_id)
);
CREATE UNIQUE INDEX group_keys_by_id ON group_keys (key_id) WHERE NOT received;

-- Members whose radios need key messages in a form of their own.
CREATE TABLE group_key_formats (
    member_id text COLLATE "C" PRIMARY KEY,
    format    jsonb NOT NULL
);

CREATE TABLE partner_systems (
    name     text COLLATE "C" PRIMARY KEY,
    settings jsonb NOT NULL
);

-- Requests owed to partners, repeated until they are answered. An "unmark" also
-- keeps the temporary group's ID from being used again.
CREATE TABLE partner_requests (
    temporary_id   text COLLATE "C" NOT NULL,
    constituent_id text COLLATE "C" NOT NULL,
    kind           text NOT NULL,
    partner        text COLLATE "C" NOT NULL REFERENCES partner_systems ON DELETE CASCADE,
    ticket         text NOT NULL, -- changes whenever somebody else takes the request on
    due            timestamptz NOT NULL,
    attempts       integer NOT NULL DEFAULT 0,
    last_error     text NOT NULL DEFAULT '',
    PRIMARY KEY (temporary_id, constituent_id, kind)
);

-- Partners' temporary groups that hold a group of ours, and the node that is
-- subscribed to each one's keys.
CREATE TABLE partner_regroupings (
    temporary_id text COLLATE "C" PRIMARY KEY,
    partner      text COLLATE "C" NOT NULL REFERENCES partner_systems,
    holder       text NOT NULL DEFAULT '',
    held_until   timestamptz NOT NULL DEFAULT '-infinity'
);
