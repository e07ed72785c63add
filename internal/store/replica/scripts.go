package replica

import "github.com/redis/go-redis/v9"

// scripts are the changes that Redis makes in one step.
type scripts struct {
	write, renew, prolong, release, unindex *redis.Script
}

func newScripts() scripts {
	return scripts{
		// Keys: the locks. Arguments: the base, the locks' tokens, whether to yield to the first record, a
		// notice and how many to keep, then five for each step. It answers -1 if a lock has lapsed.
		write: redis.NewScript(`
			local base, tokens, serial = ARGV[1], '', 0
			for _, lock in ipairs(KEYS) do tokens = tokens .. (redis.call('GET', lock) or '') end
			if tokens ~= ARGV[2] then return -1 end
			if ARGV[3] == '1' then
				local stands = redis.call('GET', base .. 'r:' .. ARGV[7] .. ':' .. ARGV[8])
				if stands then return stands end
			end
			if ARGV[4] ~= '' then
				serial = redis.call('INCR', base .. 'serial')
				redis.call('XADD', base .. 'changes', 'MAXLEN', '~', ARGV[5], '*', 'n', serial, 'names', ARGV[4])
			end
			for i = 6, #ARGV, 5 do
				local step, where, key, value, life = ARGV[i], ARGV[i+1], ARGV[i+2], ARGV[i+3], ARGV[i+4]
				local record, index = base .. 'r:' .. where .. ':' .. key, base .. 'i:' .. where
				if step == 'add' then
					redis.call('XADD', where, '*', 'k', key, 'v', value)
					if life ~= '0' and redis.call('PTTL', where) < tonumber(life) then redis.call('PEXPIRE', where, life) end
				elseif step == 'delete' then
					redis.call('DEL', record)
					redis.call('ZREM', index, key)
				else
					if life == '0' then redis.call('SET', record, value) else redis.call('SET', record, value, 'PX', life) end
					redis.call('ZADD', index, 0, key)
				end
			end
			return serial`),
		// Takes a key that is free, or keeps one that holds the token, for some milliseconds. It
		// writes either way, so that each gate learns of a Redis that takes no writes.
		renew: redis.NewScript(`
			if redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) then return 2 end
			if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
			return redis.call('PEXPIRE', KEYS[1], ARGV[2])`),
		// The same, but it takes no key that is free: another may have held it meanwhile.
		prolong: redis.NewScript(`
			if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
			return redis.call('PEXPIRE', KEYS[1], ARGV[2])`),
		// Deletes a key if it still holds a value.
		release: redis.NewScript(`
			if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
			return redis.call('DEL', KEYS[1])`),
		// Takes keys whose records have expired out of an index. The first argument is their prefix.
		unindex: redis.NewScript(`
			local n = 0
			for i = 2, #ARGV do
				if redis.call('EXISTS', ARGV[1] .. ARGV[i]) == 0 then n = n + redis.call('ZREM', KEYS[1], ARGV[i]) end
			end
			return n`),
	}
}
