-- +goose Up

-- Each run of a node that serves SIP. It holds its dialogs while it renews its
-- lease; one that has given them up has a lease of -infinity.
CREATE TABLE sip_nodes (
    id          bigint PRIMARY KEY,
    place       text NOT NULL, -- its host and socket, which no two running nodes share
    address     text NOT NULL, -- as in its Contact
    lease_until timestamptz NOT NULL
);

CREATE TABLE subscriptions (
    id           text COLLATE "C" PRIMARY KEY,
    node         bigint NOT NULL, -- 0 if any node may take it
    epoch        bigint NOT NULL,
    cseq_limit   bigint NOT NULL, -- above the CSeq of every NOTIFY so far
    created_at   timestamptz NOT NULL DEFAULT now(),
    saved_at     timestamptz DEFAULT now(), -- by its node; null after a takeover
    expires_at   timestamptz NOT NULL,
    delivered_at timestamptz, -- written late, and lost with its node
    ended_at     timestamptz,
    end_cause    text,
    subscriber   text COLLATE "C" NOT NULL,
    caller       json NOT NULL,
    dialog       json NOT NULL,
    protection   sealed -- the CSK or SPK of a protected dialog, until it ends
) WITH (fillfactor = 80);
CREATE INDEX subscriptions_by_node ON subscriptions (node) WHERE ended_at IS NULL;
CREATE INDEX subscriptions_by_subscriber ON subscriptions (subscriber, id);
