-- The shape of a LemmyAutomod database, with one rule that is older than two of its columns.
CREATE TABLE doctrine_migration_versions (version VARCHAR(191) NOT NULL, executed_at DATETIME --(a comment)
  , PRIMARY KEY (version));
CREATE TABLE instance_ban_regexes (id INTEGER PRIMARY KEY AUTOINCREMENT, regex CLOB NOT NULL, reason TEXT);
CREATE TABLE banned_usernames (id INTEGER PRIMARY KEY AUTOINCREMENT, username TEXT NOT NULL, reason TEXT, remove_all BOOLEAN DEFAULT 0, enabled BOOLEAN DEFAULT 1);
CREATE TABLE banned_emails (id INTEGER PRIMARY KEY, regex TEXT NOT NULL, reason CLOB, enabled BOOLEAN DEFAULT 1);
CREATE TABLE report_regexes (id INTEGER PRIMARY KEY, regex CLOB NOT NULL, message CLOB NOT NULL, enabled BOOLEAN DEFAULT 1, private BOOLEAN DEFAULT 0);
CREATE TABLE private_message_ban_regexes (id INTEGER PRIMARY KEY, regex TEXT NOT NULL, reason CLOB, remove_all BOOLEAN DEFAULT 0, enabled BOOLEAN DEFAULT 1);
CREATE TABLE community_remove_regexes (id INTEGER PRIMARY KEY, regex TEXT NOT NULL, reason CLOB, ban_moderators BOOLEAN DEFAULT 0, enabled BOOLEAN DEFAULT 1);
CREATE TABLE auto_approval_regexes (id INTEGER PRIMARY KEY, regex CLOB NOT NULL, enabled BOOLEAN DEFAULT 1);
CREATE TABLE banned_images (id INTEGER PRIMARY KEY, image_hash TEXT NOT NULL, similarity_percent DOUBLE PRECISION DEFAULT '100',
  remove_all BOOLEAN DEFAULT 0, reason CLOB, description CLOB, enabled BOOLEAN DEFAULT 1);
CREATE TABLE banned_qr_codes (id INTEGER PRIMARY KEY, regex CLOB NOT NULL, remove_all BOOLEAN DEFAULT 0, reason TEXT, enabled BOOLEAN DEFAULT 1);
CREATE TABLE instance_defederation_rules (id INTEGER PRIMARY KEY, software TEXT, allow_open_registrations BOOLEAN,
  allow_open_registrations_with_captcha BOOLEAN, allow_open_registrations_with_email_verification BOOLEAN,
  allow_open_registrations_with_application BOOLEAN, treat_missing_data_as BOOLEAN, minimum_version TEXT, reason CLOB, evidence CLOB, enabled BOOLEAN DEFAULT 1);
CREATE TABLE trusted_users (id INTEGER PRIMARY KEY, username TEXT, instance TEXT, user_id INTEGER, enabled BOOLEAN DEFAULT 1);
CREATE TABLE watched_users (id INTEGER PRIMARY KEY, username TEXT, instance TEXT, user_id INTEGER, enabled BOOLEAN DEFAULT 1);
CREATE TABLE ignored_users (id INTEGER PRIMARY KEY, username TEXT, instance TEXT, user_id INTEGER, enabled BOOLEAN DEFAULT 1);
CREATE TABLE ignored_posts (id INTEGER PRIMARY KEY, post_id INTEGER NOT NULL);
CREATE TABLE ignored_comments (id INTEGER PRIMARY KEY, comment_id INTEGER NOT NULL);
CREATE TABLE complex_rules (id INTEGER PRIMARY KEY, type TEXT, rule CLOB, actions CLOB, run_configuration TEXT DEFAULT 'not_aborted', enabled BOOLEAN DEFAULT 1);
CREATE TABLE external_regex_lists (id INTEGER PRIMARY KEY, name TEXT, url TEXT, delimiter TEXT, prepend TEXT, append TEXT);
CREATE TABLE removal_logs (id INTEGER PRIMARY KEY, type TEXT, target_id INTEGER, valid_until DATETIME);

INSERT INTO instance_ban_regexes (regex, reason) VALUES ('blogspam\.example', 'Spam site');
ALTER TABLE instance_ban_regexes ADD COLUMN remove_all BOOLEAN NOT NULL DEFAULT false;
ALTER TABLE instance_ban_regexes ADD COLUMN enabled BOOLEAN NOT NULL DEFAULT true;
