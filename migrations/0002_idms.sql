-- +goose Up

CREATE TABLE users (
    subject       text COLLATE "C" PRIMARY KEY, -- random, so never given out twice
    username      text NOT NULL,
    folded        text COLLATE "C" NOT NULL CONSTRAINT users_by_name UNIQUE, -- the user name, without case
    display_name  text NOT NULL,
    mcptt_id      text NOT NULL,
    mcvideo_id    text NOT NULL,
    mcdata_id     text NOT NULL,
    roles         text[] NOT NULL,
    disabled      boolean NOT NULL,
    password_hash text NOT NULL, -- argon2id; empty if there is no password
    cutoff        bigint NOT NULL, -- outside issuers' tokens up to this "iat" are void
    search        text COLLATE "C" NOT NULL, -- the names and IDs, without case or accents
    version       bigint NOT NULL
);
CREATE INDEX users_admins ON users (subject) WHERE 'admin' = ANY (roles);

-- Each MC service ID belongs to one user or client, whatever the service.
CREATE TABLE service_ids (
    id      text COLLATE "C" CONSTRAINT service_ids_key PRIMARY KEY,
    subject text COLLATE "C" NOT NULL
);

-- IDs whose identity keys may be in the wrong hands until their key period ends.
CREATE TABLE exposed_ids (
    id text COLLATE "C" PRIMARY KEY,
    at timestamptz NOT NULL
);

CREATE TABLE clients (
    id            text COLLATE "C" CONSTRAINT clients_key PRIMARY KEY,
    subject       text COLLATE "C" NOT NULL,
    name          text NOT NULL,
    secret_hash   text NOT NULL, -- argon2id; empty for a public client
    redirect_uris text[] NOT NULL,
    scopes        bigint NOT NULL,
    service_id    text NOT NULL,
    roles         text[] NOT NULL,
    legacy_scopes boolean NOT NULL,
    disabled      boolean NOT NULL,
    version       bigint NOT NULL
);

-- Other identity systems that this one trusts.
CREATE TABLE issuers (
    name          text COLLATE "C" CONSTRAINT issuers_key PRIMARY KEY,
    kind          text NOT NULL,
    url           text NOT NULL,
    settings      jsonb NOT NULL,
    client_secret sealed,
    version       text NOT NULL,
    CONSTRAINT issuers_by_url UNIQUE (kind, url)
);

-- Who each user is to an upstream provider, fixed at their first log-in there.
CREATE TABLE upstream_links (
    issuer           text COLLATE "C" NOT NULL REFERENCES issuers ON DELETE CASCADE,
    upstream_subject text COLLATE "C" NOT NULL,
    subject          text COLLATE "C" NOT NULL REFERENCES users ON DELETE CASCADE,
    PRIMARY KEY (issuer, upstream_subject),
    CONSTRAINT upstream_links_by_user UNIQUE (subject, issuer)
);

-- Authentication requests that wait for credentials. Here and below, handles,
-- codes and refresh tokens are kept only as SHA-256 digests.
CREATE TABLE login_requests (
    handle       bytea PRIMARY KEY,
    client_id    text NOT NULL,
    redirect_uri text NOT NULL,
    state        bytea NOT NULL,
    nonce        text NOT NULL,
    challenge    text NOT NULL,
    scopes       bigint NOT NULL,
    release13    boolean NOT NULL,
    expires      timestamptz NOT NULL,
    upstream     sealed -- our PKCE verifier, while the user is away at an upstream provider
);

-- A log-in stands behind every token that we issue. Deleting it revokes them all.
CREATE TABLE logins (
    id        text COLLATE "C" PRIMARY KEY,
    kind      text NOT NULL,
    subject   text COLLATE "C" NOT NULL,
    client_id text COLLATE "C" NOT NULL,
    issuer    text COLLATE "C" NOT NULL, -- the upstream provider or partner, if any
    scopes    bigint NOT NULL,
    release13 boolean NOT NULL,
    label     text NOT NULL, -- the device's User-Agent, or what a server token is for
    source    text NOT NULL,
    key_id    text NOT NULL, -- the key that signed a server token
    created   timestamptz NOT NULL,
    used      timestamptz NOT NULL,
    expires   timestamptz NOT NULL,

    -- The authorization code, and the request that it answers.
    code         bytea,
    request      bytea,
    redirect_uri text,
    challenge    text,
    nonce        text,

    -- The refresh tokens: what all of them share, the one to use next, and the
    -- one before it while that may still be retried.
    family    bytea,
    refresh   bytea,
    retryable bytea
) WITH (fillfactor = 80);
CREATE INDEX logins_by_subject ON logins (subject, id);
CREATE UNIQUE INDEX logins_of_clients ON logins (subject) WHERE kind = 'client';

-- Partners' security tokens that have been redeemed.
CREATE TABLE spent_assertions (
    digest  bytea PRIMARY KEY,
    expires timestamptz NOT NULL
);

CREATE TABLE signing_keys (
    id          text COLLATE "C" PRIMARY KEY,
    public_key  bytea NOT NULL,  -- PKCS #1
    private_key sealed NOT NULL, -- PKCS #1
    created     timestamptz NOT NULL,
    signs_from  timestamptz NOT NULL
);

-- Wrong passwords, as leaky buckets. The key is a MAC, since people type their
-- password into the name field.
CREATE TABLE guesses (
    key      bytea PRIMARY KEY,
    latest   timestamptz NOT NULL,
    empty_at timestamptz NOT NULL
);
