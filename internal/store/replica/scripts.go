package replica

import "github.com/redis/go-redis/v9"

// scripts are the Lua scripts for changes that Redis has to make in one step.
type scripts struct {
	write, renew, extend, release, unindex *redis.Script
}

func newScripts() scripts {
	return scripts{
		// write makes the changes of one Write or Claim.
		//
		//	KEYS      the locks that the writer holds
		//	ARGV[1]   the prefix of all keys
		//	ARGV[2]   the locks' tokens, joined
		//	ARGV[3]   1 to do nothing if the first record exists
		//	ARGV[4]   the notice, if any
		//	ARGV[5]   how many notices to keep
		//	ARGV[6:]  five for each change: see appendStep
		//
		// It returns -1 if a lock has expired, the existing record if that stopped it, and otherwise
		// the notice's serial number or 0.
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
		// renew takes a key that is free, or extends one that holds the token, for some milliseconds.
		// It tries to write in either case, so that each gate notices when Redis refuses writes.
		renew: redis.NewScript(`
			if redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) then return 2 end
			if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
			return redis.call('PEXPIRE', KEYS[1], ARGV[2])`),
		// extend is like renew, but does not take a key that is free: another gate may have held it meanwhile.
		extend: redis.NewScript(`
			if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
			return redis.call('PEXPIRE', KEYS[1], ARGV[2])`),
		// release deletes a key if it still holds the given value.
		release: redis.NewScript(`
			if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
			return redis.call('DEL', KEYS[1])`),
		// unindex removes the keys of expired records from an index. ARGV[1] is the records' prefix.
		unindex: redis.NewScript(`
			local n = 0
			for i = 2, #ARGV do
				if redis.call('EXISTS', ARGV[1] .. ARGV[i]) == 0 then n = n + redis.call('ZREM', KEYS[1], ARGV[i]) end
			end
			return n`),
	}
}
