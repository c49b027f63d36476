-- +goose Up

-- The security domain: one row. Its URI, period and offset are hashed into every
-- identity, so they never change.
CREATE TABLE kms_domain (
    one        boolean PRIMARY KEY DEFAULT true CHECK (one),
    kms_uri    text NOT NULL,
    key_period bigint NOT NULL,
    key_offset bigint NOT NULL,
    -- The last key period for which a key set may have been issued.
    opened     bigint NOT NULL DEFAULT 0,
    -- The version of the certificate cache.
    cache_num  bigint NOT NULL DEFAULT 1
);

-- Each pair of master secrets holds from its first key period until the next pair's.
CREATE TABLE kms_masters (
    first_period bigint PRIMARY KEY,
    pub_enc_key  bytea NOT NULL,
    pub_auth_key bytea NOT NULL,
    secrets      sealed NOT NULL -- z, then KSAK
);

-- The certificates of other security domains.
CREATE TABLE kms_partners (
    kms_uri     text COLLATE "C" NOT NULL,
    cert_uri    text COLLATE "C" NOT NULL,
    certificate jsonb NOT NULL,
    PRIMARY KEY (kms_uri, cert_uri)
);

-- Who holds keys for the recent periods. It finds the sender behind a hidden identity.
CREATE TABLE kms_issued (
    uid    bytea PRIMARY KEY,
    uri    text NOT NULL,
    period bigint NOT NULL
);

-- A user's TrK and InK, and those that are to replace them.
CREATE TABLE kms_transport_keys (
    uri     text COLLATE "C" PRIMARY KEY,
    keys    sealed NOT NULL,
    renewal sealed
);

-- The SPKs shared with other servers. They are under the main seal key, since
-- the notifier uses them and the KMS does not.
CREATE TABLE signalling_keys (
    peer   text COLLATE "C" PRIMARY KEY,
    local  text NOT NULL,
    key_id bigint NOT NULL CONSTRAINT signalling_key_ids UNIQUE,
    secret sealed NOT NULL
);
