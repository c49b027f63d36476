-- +goose Up

-- How a user's profiles are made. Most users have no row.
CREATE TABLE cms_users (
    subject   text COLLATE "C" PRIMARY KEY,
    username  text COLLATE "C" NOT NULL,
    -- The templates of profiles 1, 2 and so on. An empty name is the default.
    templates text[] NOT NULL,
    aliases   text[] NOT NULL DEFAULT '{}',
    settings  jsonb NOT NULL DEFAULT '{}'
);
CREATE INDEX cms_users_by_template ON cms_users USING gin (templates);

-- The rest are indexes of the documents, kept in the same transaction.

-- The master documents, and the radios that each covers.
CREATE TABLE cms_masters (
    auid      text COLLATE "C" NOT NULL,
    xui       text COLLATE "C" NOT NULL,
    name      text COLLATE "C" NOT NULL,
    selectors jsonb NOT NULL,
    PRIMARY KEY (auid, xui, name)
);

-- The profile that each initial configuration names for use before log-in.
CREATE TABLE cms_default_profiles (
    xui           text COLLATE "C" NOT NULL,
    name          text COLLATE "C" NOT NULL,
    user_id       text COLLATE "C" NOT NULL,
    profile_index integer NOT NULL,
    PRIMARY KEY (xui, name)
);

-- The stored profile that is pre-selected. The key allows a user only one.
CREATE TABLE cms_preselected (
    auid text COLLATE "C" NOT NULL,
    xui  text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    PRIMARY KEY (auid, xui)
);
