-- +goose Up

-- A secret encrypted by package seal. A change of the seal key finds the
-- columns to rewrite by this type.
CREATE DOMAIN sealed AS bytea;

-- Facts about the installation as a whole.
CREATE TABLE installation (
    name  text PRIMARY KEY,
    value text NOT NULL
);

-- For each seal key in use, a known text sealed under it.
CREATE TABLE seal_checks (
    name  text PRIMARY KEY,
    value sealed NOT NULL
);

-- What each recent transaction touched, for the caches and subscribers of all nodes.
CREATE TABLE changes (
    xid    bigint PRIMARY KEY DEFAULT pg_current_xact_id()::text::bigint,
    at     timestamptz NOT NULL DEFAULT clock_timestamp(),
    topics text[] NOT NULL
);

-- When each scheduled job is next due, on whichever node asks first.
CREATE TABLE jobs (
    name text PRIMARY KEY,
    due  timestamptz NOT NULL
);

CREATE TABLE documents (
    auid text COLLATE "C" NOT NULL,
    xui  text COLLATE "C" NOT NULL, -- empty in the global tree
    dir  text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    etag text NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (auid, xui, dir, name)
) WITH (fillfactor = 70);

-- The audit trail. A document's row also holds the delta that turns the version
-- it made into the one before, so old rows can be dropped without harming newer ones.
CREATE TABLE history (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at      timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor   text NOT NULL,
    route   text NOT NULL,
    kind    text NOT NULL,
    subject text COLLATE "C" NOT NULL,
    action  text NOT NULL,
    detail  text NOT NULL,
    etag    text,
    delta   bytea
);
CREATE INDEX history_by_subject ON history (subject, id);

-- LZ4 compresses XML several times faster than the default, but not every server has it.
-- +goose StatementBegin
DO $$
BEGIN
    EXECUTE 'ALTER TABLE documents ALTER body SET COMPRESSION lz4';
    EXECUTE 'ALTER TABLE history ALTER delta SET COMPRESSION lz4';
EXCEPTION WHEN feature_not_supported OR syntax_error THEN
    NULL;
END
$$;
-- +goose StatementEnd
